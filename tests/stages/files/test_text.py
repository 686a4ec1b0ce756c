import codecs
import csv
import io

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


@pytest.mark.parametrize("delimiter", ["\t", ";", ","])
@pytest.mark.parametrize(
    "rows",
    [
        [["01", '"big head', "30"], ["02", "5'11\"", "80"]],
        [["01", "30", '"big head'], ["02", "50", "x"], ["03", "80", "5'11\""]],
        [["01", "Prisma", "30"], ["02", '"', "31"], ["03", '"', "32"]],
        [["01", "Prisma", "3T"], ["02", '"', '"'], ['"', "Skyra", '"']],
    ],
)
def test_stray_quotes_and_ditto_marks_leave_each_row_its_own_values(saved, rows, delimiter):
    text = "".join(delimiter.join(row) + "\n" for row in [["id", "a", "b"], *rows])
    assert [list(row.values()) for row in read_table(saved(text.encode()))] == rows


@pytest.mark.parametrize("quoting", [csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
@pytest.mark.parametrize("delimiter", ["\t", ";", ","])
@pytest.mark.parametrize("note", ["two\nlines", "a, b;\nc", "a\tb", '"', '"big" head', "1,2;3"])
def test_what_a_spreadsheet_quotes_is_one_cell(saved, note, delimiter, quoting):
    rows = [["id", "a\n(b)", "c"], ["01", note, ""], ["02", "", note], ["03", note, note]]
    csv.writer(text := io.StringIO(), delimiter=delimiter, quoting=quoting).writerows(rows)
    found = read_table(saved(text.getvalue().encode()), "id")
    assert [list(found[0]), *(list(row.values()) for row in found)] == rows


def test_text_that_looks_alike_is_alike(saved):
    rows = read_table(saved("site\nLa Réunion\nLa\xa0Re\u0301union\n".encode()))
    assert rows == [{"site": "La Réunion"}] * 2


def test_named_columns_are_found_in_any_spelling_and_under_a_title(saved):
    header = "BIDS Name\tRating\tNOTE\tSeen By\n"
    path = saved(f"Ratings, May\n\n{header}a\tpass\t\tme\n{header}b\tfail\n".encode())
    assert read_table(path, "bids_name", "rating", optional=["note", "date"]) == [
        {"bids_name": "a", "rating": "pass", "note": "", "Seen By": "me"},
        {"bids_name": "b", "rating": "fail", "note": "", "Seen By": ""},
    ]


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
        (lambda path: read_table(path, "id", "age"), b"Study\nID\n1", "it has no age column"),
        (lambda path: read_table(path, "id"), b"ID\tId\n1\t2", "two columns named 'id'"),
        (
            lambda path: read_table(path, numbers=["ml"]),
            b"id\tml\n1\t2,5",
            "line 2 has '2,5' as ml",
        ),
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
