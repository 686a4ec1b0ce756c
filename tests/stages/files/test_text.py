import codecs

import pytest

from unshade.bidsapp.command.exit_codes import Exit
from unshade.bidsapp.command.plugin_file import read_plugin
from unshade.stages.errors import RefusalError
from unshade.stages.files.text_files import read_json, read_table

ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "latin-1"]


@pytest.fixture
def saved(tmp_path):
    def save(content):
        (path := tmp_path / "file.txt").write_bytes(content)
        return path

    return save


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ENCODINGS)
def test_any_encoding_and_line_ending(saved, encoding, newline):
    def file(text):
        return saved(text.replace("\n", newline).encode(encoding))

    assert read_json(file('{\n"Site": "Liège"\n}\n')) == {"Site": "Liège"}
    assert read_table(file("\nid\tsite\n\n01\tLiège \n\t\n")) == [{"id": "01", "site": "Liège"}]
    plugin = read_plugin(file("plugin: SLURM\nplugin_args:\n  sbatch_args: -J Liège\n"))
    assert plugin == ("SLURM", {"sbatch_args": "-J Liège"})


def test_a_guessed_code_page_is_named(saved, caplog):
    read_table(saved("site\nМосква\n".encode("cp1251")))
    assert "file.txt is not UTF-8 and is read as Latin-1" in caplog.text


def test_big_endian_mark_and_windows_signs(saved):
    assert read_json(saved(codecs.BOM_UTF16_BE + '{"a": 1}'.encode("utf-16-be"))) == {"a": 1}
    assert read_json(saved('{"a": "€"}'.encode("cp1252"))) == {"a": "€"}


@pytest.mark.parametrize(
    ("text", "height"),
    [
        ("id;height\n01;1,8\n", "1,8"),
        ('"id","height"\n"01","1,8"\n', "1,8"),
        ("id\theight\t\t\n01\t5'11\"\t\t\n", "5'11\""),
        ('id\theight\n01\t"tall\n', '"tall'),
        ("id\theight\n01\n", ""),
    ],
)
def test_tables_from_spreadsheets(saved, text, height):
    assert read_table(saved(text.encode())) == [{"id": "01", "height": height}]


@pytest.mark.parametrize(
    ("read", "content", "cause"),
    [
        (read_json, b"", "empty"),
        (read_json, b'{\n"a": 1,\n}', "line [23]"),
        (read_json, b"[1]", "JSON object"),
        (read_json, b'{"a": 1, "a": 2}', "'a' two different values"),
        (read_json, b"[" * 100_000, "nested"),
        (read_json, b"PK\x03\x04\x00\x00\x01", "not text"),
        (read_table, b"id\tid\n1\t2", "two columns named 'id'"),
        (read_table, b"My study\nid\tage\n1\t2", "line 2 has more cells"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_refusal_names_the_file_and_the_cause(saved, read, content, cause):
    with pytest.raises(RefusalError, match=rf"^file\.txt: .*{cause}"):
        read(saved(content))


@pytest.mark.parametrize(
    "text", ["", "plugin: [", "- SLURM", "plugin: MultiProc\nplugin_args: {n_procs: many}"]
)
def test_a_bad_plugin_file_is_a_usage_error(saved, text):
    with pytest.raises(Exit, match=r"^file\.txt") as raised:
        read_plugin(saved(text.encode()))
    assert raised.value.code == 64
