"""The group level, on stored metrics."""

import csv
import json
import re
from importlib.metadata import version

import pytest
from app_datasets import group, group_rows, make_dataset, unshade
from report_scans import METRICS, store_failure, store_group, store_scan

from unshade.bidsapp.command import exit_codes
from unshade.bidsapp.group.group_level import run_group


def run(root, participants=None, suffix="T1w"):
    """The TSV's rows, its sidecar, and the rows of each of the page's tables."""
    run_group(root / "bids", root / "out", participants)
    stem = root / "out" / f"group_{suffix}"
    with stem.with_suffix(".tsv").open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file, delimiter="\t"))
    page = stem.with_suffix(".html").read_text(encoding="utf-8")
    tables = json.loads(re.search(r'id="data">(.*?)</script>', page)[1])["tables"]
    sidecar = json.loads(stem.with_suffix(".json").read_text(encoding="utf-8"))
    return rows, sidecar, {name: table["rows"] for name, table in tables.items()}


def test_each_scan_has_a_row_joined_with_its_participant(tmp_path):
    first = store_scan(tmp_path, "sub-01_ses-a_run-01", snr=None, flags=["atlas_fit: 0.2", "x"])
    first.with_name("sub-01_ses-a_run-01_desc-em_metrics.json").write_text(json.dumps(METRICS))
    store_scan(tmp_path, "sub-02", gm_ml=612.345678901)
    people = "participant_id\tage\tsnr\r\n01\t34\tgood\r\nsub-09\t50\tpoor\r\n"
    (tmp_path / "bids/participants.tsv").write_text(people, encoding="utf-16")
    (tmp_path / "bids/participants.json").write_text('{"age": {"Units": "year"}}')
    (one, two), sidecar, _ = run(tmp_path)
    expected = {"participant_id": "sub-01", "ses": "a", "run": "01", "snr": "n/a", "age": "34"}
    assert expected.items() <= one.items()
    assert (one["flags"], one["participants_snr"]) == ("atlas_fit,x", "good")
    assert (two["bids_name"], two["gm_ml"]) == ("sub-02_T1w", "612.345678901")
    assert two["ses"] == two["age"] == two["flags"] == "n/a"
    assert list(sidecar) == [name for name in one if name != "run"]
    assert all(column["Description"] for column in sidecar.values())
    assert [sidecar[name]["Units"] for name in ("gm_ml", "wm_cv_after", "age")] == [
        "mL",
        "%",
        "year",
    ]


@pytest.mark.parametrize(
    ("text", "cell"),
    [
        ("=1+1", "'=1+1"),
        ("@SUM(A1)", "'@SUM(A1)"),
        ("-2+3", "'-2+3"),
        ("+cmd", "'+cmd"),
        ("a;=1+1", "a;'=1+1"),
        ('"two\n=lines"', "two =lines"),
        ("-2.5e-3", "-2.5e-3"),
        ("1,-2", "1,-2"),
        ("Zoë 5'11\"", "Zoë 5'11\""),
    ],
)
def test_text_stays_text_in_a_spreadsheet(tmp_path, text, cell):
    store_scan(tmp_path, "sub-01")
    people = f"participant_id\t=note\nsub-01\t{text}\n"
    (tmp_path / "bids/participants.tsv").write_text(people, encoding="utf-8")
    assert run(tmp_path)[0][0]["'=note"] == cell


@pytest.mark.parametrize(
    ("people", "note"),
    [
        ("name\tage\nsub-01\t3\n", "no participant_id column"),
        ("participant_id\tage\nsub-01\t3\nsub-01\t4\n", "disagree about age"),
    ],
)
def test_a_doubtful_participants_file_is_named_and_not_guessed_at(tmp_path, people, note):
    store_scan(tmp_path, "sub-01")
    (tmp_path / "bids/participants.tsv").write_text(people)
    assert run(tmp_path)[0][0].get("age", "n/a") == "n/a"
    assert note in (tmp_path / "out/group_T1w.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("header", ["participant_id", "Participant_ID"])
@pytest.mark.parametrize("label", ["1", "Sub-01", "sub-001", "SUB01", "sub_1"])
def test_a_label_matches_whatever_its_prefix_case_and_padding(tmp_path, caplog, header, label):
    store_scan(tmp_path, "sub-01")
    store_scan(tmp_path, "sub-10")
    (tmp_path / "bids/participants.tsv").write_text(f"{header}\tage\n{label}\t34\n")
    assert [row["age"] for row in run(tmp_path)[0]] == ["34", "n/a"]
    assert caplog.messages == ["participants.tsv has no row for sub-10; add one for each."]


def test_an_ambiguous_label_matches_nobody(tmp_path, caplog):
    for name in ("sub-01", "sub-001", "sub-02", "sub-03"):
        store_scan(tmp_path, name)
    people = "participant_id\tage\n1\t10\n2\t20\n002\t21\n3\t30\nsub-03\t31\n"
    (tmp_path / "bids/participants.tsv").write_text(people)
    assert [row["age"] for row in run(tmp_path)[0]] == ["n/a", "n/a", "n/a", "31"]
    assert "no row for sub-001, sub-01, sub-02;" in caplog.text


def test_the_sessions_tables_are_joined(tmp_path, caplog):
    for name in ("sub-01_ses-01", "sub-01_ses-02", "sub-02_ses-01", "sub-03_ses-01", "sub-04"):
        store_scan(tmp_path, name)
    for name, text in {
        "participants.tsv": "participant_id\tweight\n1\t60\n2\t61\n3\t62\n4\t63\n",
        "sub-01/sub-01_sessions.tsv": "session_id\tage\tweight\nses-01\t70\t60\n2\t72\t58\n",
        "sessions.tsv": "participant_id\tsession_id\tage\nsub-02\tses-01\t50\n",
        "sessions.json": '{"age": {"Units": "year"}}',
    }.items():
        (tmp_path / "bids" / name).write_text(text)
    rows, sidecar, _ = run(tmp_path)
    assert [row["age"] for row in rows] == ["70", "72", "50", "n/a", "n/a"]
    assert (rows[1]["weight"], rows[1]["sessions_weight"]) == ("60", "58")
    assert sidecar["age"]["Units"] == "year"
    assert "a row for sub-03/ses-01;" in caplog.text
    assert "own value is in sessions_weight" in caplog.text


def test_only_the_chosen_sessions_are_taken(tmp_path):
    for name in ("sub-01_ses-1", "sub-01_ses-10", "sub-02"):
        store_scan(tmp_path, name)
    store_failure(tmp_path, "sub-03_ses-2", "not a head")
    assert group(tmp_path / "bids", tmp_path / "out", "--session-label", "1") == 0
    assert [row["bids_name"] for row in group_rows(tmp_path / "out")] == ["sub-01_ses-1_T1w"]
    assert "not a head" not in (tmp_path / "out/group_T1w.html").read_text(encoding="utf-8")


def test_labels_with_an_underscore_stay_apart(events, bids, out):
    make_dataset(bids, *(f"sub-AB_{n}/anat/sub-AB_{n}_T1w" for n in ("01", "02")))
    (bids / "participants.tsv").write_text("participant_id\tage\nsub-AB_01\t31\nAB_02\t32\n")
    assert unshade(bids, out, "--skip-bids-validation") == group(bids, out) == 0
    found = [(row["participant_id"], row["age"]) for row in group_rows(out)]
    assert found == [("sub-AB_01", "31"), ("sub-AB_02", "32")]
    assert [row["bids_name"] for row in group_rows(out)] == ["sub-AB_01_T1w", "sub-AB_02_T1w"]


def test_scans_of_different_versions_or_settings_are_named(events, bids, out, capsys):
    assert unshade(make_dataset(bids, "sub-01_T1w", "sub-02_T1w"), out) == 0
    assert unshade(bids, out, "--participant-label", "02", "--method", "joint", "em") == 0
    capsys.readouterr()
    assert group(bids, out) == 0
    assert capsys.readouterr().err == ""

    assert unshade(bids, out, "--participant-label", "02", "--method", "em") == 0
    record = out / "sub-01/log/sub-01_record.json"
    record.write_text(json.dumps(json.loads(record.read_text()) | {"version": "0.0.9"}))
    assert group(bids, out) == 0
    for text in (capsys.readouterr().err, (out / "group_T1w.html").read_text(encoding="utf-8")):
        assert "differ in the --method (joint for 1, em for 1)" in text
        assert "differ in the version of unshade (0.0.9 for 1" in text
    assert [row["unshade_version"] for row in group_rows(out)] == ["0.0.9", version("unshade")]


def test_a_good_table_is_never_replaced_by_an_empty_one(tmp_path):
    store_scan(tmp_path, "sub-01")
    store_failure(tmp_path, "sub-02", "not a head")
    run(tmp_path)
    assert group(tmp_path / "bids", tmp_path / "out", "--participant-label", "02") == 18
    assert len(group_rows(tmp_path / "out")) == 1


@pytest.mark.parametrize("count", [3, 8, 60])
@pytest.mark.parametrize(
    "fault",
    [
        {"cjv_after": 0.9, "snr": 9, "cnr": 3},
        {"gm_ml": 350, "wm_ml": 850},
        {"gm_ml": 350, "wm_ml": 250, "csf_ml": 125, "brain_ml": 725},
        {"wm_ml": 0},
        {"cjv_after": None},
    ],
)
def test_the_spoilt_scan_heads_the_outliers(tmp_path, count, fault):
    store_group(tmp_path, count, seed=count)
    store_scan(tmp_path, "sub-spoilt", **fault)
    rows, _, tables = run(tmp_path)
    assert [row[0] for row in tables["outliers"]] == ["sub-spoilt_T1w"]
    assert set(rows[-1]["outlier_metrics"].split(",")) >= set(fault)


def test_outliers_come_worst_first_and_do_not_hide_each_other(tmp_path):
    store_group(tmp_path, 8)
    for name, snr in {"sub-a": 12, "sub-b": 2, "sub-c": 7}.items():
        store_scan(tmp_path, name, snr=snr)
    assert [row[0] for row in run(tmp_path)[2]["outliers"]] == [
        "sub-b_T1w",
        "sub-c_T1w",
        "sub-a_T1w",
    ]


def test_scans_rank_by_misfit_and_one_from_an_older_release_is_no_outlier(tmp_path):
    for index, misfit in enumerate((3.1, 3.3, 3.5, 3.9, 9.0)):
        store_scan(tmp_path, f"sub-{index}", misfit=misfit)
    store_scan(tmp_path, "sub-old")
    rows, _, tables = run(tmp_path)
    assert [row["misfit"] for row in rows[-2:]] == ["9.0", "n/a"]
    assert [row[0] for row in tables["outliers"]] == ["sub-4_T1w"]


def test_a_spoilt_scan_stands_out_even_among_scans_of_many_kinds(tmp_path):
    for snr in (14, 17, 20, 25, 30, 36, 44):
        store_scan(tmp_path, f"sub-{snr}", snr=snr)
    store_scan(tmp_path, "sub-spoilt", snr=9)
    assert [row[0] for row in run(tmp_path)[2]["outliers"]] == ["sub-spoilt_T1w"]


def test_a_better_scan_a_corrected_field_and_a_tiny_difference_make_no_outlier(tmp_path):
    for index in range(6):
        store_scan(tmp_path, f"sub-{index}")
    store_scan(tmp_path, "sub-better", snr=90, cjv_after=0.1)
    store_scan(tmp_path, "sub-coil", field_range=6, cjv_before=4)
    store_scan(tmp_path, "sub-near", gm_ml=705)
    assert run(tmp_path)[2]["outliers"] == []


def test_scans_that_failed_or_have_not_run_are_listed_apart(tmp_path):
    store_scan(tmp_path, "sub-01")
    store_scan(tmp_path, "sub-02")
    store_failure(tmp_path, "sub-02", "out of memory")
    store_scan(tmp_path, "sub-03").write_text('{"gm_ml": 7')
    store_scan(tmp_path, "sub-04", snr="high")
    store_scan(tmp_path, "sub-05_ses-1").unlink()
    rows, _, tables = run(tmp_path)
    assert [row["participant_id"] for row in rows] == ["sub-01"]
    states = [(name[:-4], state) for name, state, _ in tables["unfinished"]]
    assert states == [*((f"sub-0{i}", "failed") for i in "234"), ("sub-05_ses-1", "waiting")]
    assert tables["unfinished"][0][2] == "out of memory"
    assert "sub-03_metrics.json" in tables["unfinished"][1][2]


def test_a_group_in_which_every_scan_failed_still_gets_its_page(tmp_path):
    store_failure(tmp_path, "sub-01", "not a head")
    rows, _, tables = run(tmp_path)
    assert (rows, tables["unfinished"]) == ([], [["sub-01_T1w", "failed", "not a head"]])


def test_each_session_is_compared_with_the_like_scan_of_the_one_before(tmp_path):
    volumes = {"ses-2_acq-a": 700, "ses-2_acq-b": 500, "ses-10_acq-b": 450, "ses-11_acq-b": 459}
    for entities, gm_ml in volumes.items():
        store_scan(tmp_path, f"sub-01_{entities}", gm_ml=gm_ml)
    store_scan(tmp_path, "sub-02_ses-2")
    assert run(tmp_path)[2]["sessions"] == [
        ["sub-01_ses-2_acq-b_T1w", "sub-01_ses-10_acq-b_T1w", None, -5, -10, 0, 0, 0],
        ["sub-01_ses-10_acq-b_T1w", "sub-01_ses-11_acq-b_T1w", None, 0.947368, 2, 0, 0, 0],
    ]


_SESSIONS, _SCANS = "sub-01/sub-01_sessions.tsv", "sub-01/ses-{0}/sub-01_ses-{0}_scans.tsv"


def two_visits(root, files):
    """The one row of change, for a brain that grows by 1% from ses-pre to ses-post."""
    store_scan(root, "sub-01_ses-pre")
    store_scan(root, "sub-01_ses-post", gm_ml=712)
    for name, text in files.items():
        (root / "bids" / name).write_text(text)
    return run(root)[2]["sessions"][0]


@pytest.mark.parametrize(
    "files",
    [
        {_SESSIONS: "session_id\tacq_time\nses-post\t2022-01-01T12:00:00Z\npre\t2020-01-02\n"},
        {_SESSIONS: "session_id\tacq_time\tAge\nses-pre\tn/a\t70\nses-post\t2022-01-01\t72\n"},
        {
            "sessions.tsv": "participant_id\tsession_id\tage\n01\tpre\t6\n01\tpost\t30\n",
            "sessions.json": '{"age": {"Units": "months"}}',
        },
        {
            _SESSIONS: "Session ID\tAGE\npre\t6e0\npost\t30,0\n",
            "sessions.json": '{"age": {"Units": "months"}}',
        },
        {_SESSIONS: 'session_id\tsite\tage\npre\t"\t70\npost\t"\t72\n'},
        {
            _SCANS.format("pre"): "Filename\tAcq_Time\nanat/sub-01_ses-pre_T1w.nii\t2020-01-01\n",
            _SCANS.format("post"): "Filename\tAcq_Time\nfunc/x_bold.nii\t2021-12-31T12:00:00\n",
        },
        {
            _SCANS.format("pre"): "filename\tacq_time\nfunc/x_bold.nii\t2019-01-01\n"
            "anat/sub-01_ses-pre_T1w.nii.gz\t2020-01-01T00:00:00\n",
            _SCANS.format("post"): "filename\tacq_time\nfunc/x_bold.nii\t2021-12-31T12:00:00\n",
        },
    ],
)
def test_sessions_are_in_the_order_of_time(tmp_path, caplog, files):
    earlier, later, years, parenchyma, *_ = two_visits(tmp_path, files)
    assert (earlier, later, parenchyma) == ("sub-01_ses-pre_T1w", "sub-01_ses-post_T1w", 1)
    assert years == pytest.approx(2, abs=1e-3)
    assert "order of their labels" not in caplog.text


@pytest.mark.parametrize("ages", [("70", "70"), ("88", "89+"), ("70", "n/a")])
def test_without_times_the_labels_give_the_order_and_a_note_says_so(tmp_path, caplog, ages):
    table = "session_id\tage\nses-pre\t{}\nses-post\t{}\n".format(*ages)
    row = two_visits(tmp_path, {_SESSIONS: table})
    assert row[:3] == ["sub-01_ses-post_T1w", "sub-01_ses-pre_T1w", None]
    assert "sub-01 are taken in the order of their labels" in caplog.text


@pytest.mark.parametrize(
    ("files", "note"),
    [
        (
            {_SESSIONS: "session_id\tacq_time\tage\npre\t01/02/2020\t70\npost\t01/08/2021\t72\n"},
            "The acq_time '01/02/2020' of sub-01/ses-pre is not used",
        ),
        (
            {
                _SESSIONS: "session_id\tage\npre\t900\npost\t1,200\n",
                "sessions.json": '{"age": {"Units": "days"}}',
            },
            "The age '1,200' of sub-01/ses-post is not used",
        ),
        ({_SCANS.format("pre"): "file\tacq_time\nx\t2020-01-01\n"}, "it has no filename column"),
    ],
)
def test_a_time_that_cannot_be_read_is_named(tmp_path, caplog, files, note):
    two_visits(tmp_path, files)
    assert note in caplog.text


def test_scans_of_another_contrast_form_a_group_of_their_own(tmp_path):
    store_scan(tmp_path, "sub-01")
    store_scan(tmp_path, "sub-02").with_name("sub-02_desc-preproc_T2w.nii.gz").touch()
    assert [row["bids_name"] for row in run(tmp_path)[0]] == ["sub-01_T1w"]
    assert [row["bids_name"] for row in run(tmp_path, suffix="T2w")[0]] == ["sub-02_T2w"]


def test_only_the_chosen_subjects_are_taken(tmp_path):
    store_group(tmp_path, 3)
    store_scan(tmp_path, "sub-04").unlink()
    rows, _, tables = run(tmp_path, ["01", "sub-03"])
    assert [row["participant_id"] for row in rows] == ["sub-01", "sub-03"]
    assert tables["unfinished"] == []


@pytest.mark.parametrize(
    ("folder", "participants", "code", "words"),
    [
        ("missing", None, exit_codes.INPUT_MISSING, "participant level first"),
        ("bids", None, exit_codes.NOTHING_SELECTED, "participant level first"),
        ("out", ["01", "77"], exit_codes.NOTHING_SELECTED, "sub-77"),
    ],
)
def test_having_nothing_to_report_is_an_error(tmp_path, folder, participants, code, words):
    store_scan(tmp_path, "sub-01")
    with pytest.raises(exit_codes.Exit, match=words) as error:
        run_group(tmp_path / "bids", tmp_path / folder, participants)
    assert error.value.code == code
    assert not list(tmp_path.glob("*/group_*"))
