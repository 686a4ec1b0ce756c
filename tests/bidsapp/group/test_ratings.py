"""What the group level makes of ratings.tsv, and the trends and the gallery of its page."""

import json
import os
import re

import numpy as np
import pytest
from app_datasets import group_rows
from report_scans import store_group, store_scan

from unshade.bidsapp.command.exit_codes import Exit
from unshade.bidsapp.group.changes import Changes
from unshade.bidsapp.group.group_level import run_group
from unshade.bidsapp.group.ratings import Ratings
from unshade.bidsapp.group.trend import trend
from unshade.stages.change.columns import CHANGES


def run(root, ratings=None, participants=None, encoding="utf-8"):
    """The table's rows by name, and the page's data."""
    if ratings is not None:
        (root / "out/ratings.tsv").write_bytes(ratings.encode(encoding))
    run_group(root / "bids", root / "out", participants)
    page = (root / "out/group_T1w.html").read_text(encoding="utf-8")
    data = json.loads(re.search(r'id="data">(.*?)</script>', page)[1])
    return {row["bids_name"]: row for row in group_rows(root / "out")}, data


def test_failed_scans_leave_the_plots_and_the_limits_but_not_the_table(tmp_path):
    store_group(tmp_path, 5)
    alone = next(strip for strip in run(tmp_path)[1]["strips"] if strip["name"] == "snr")
    for label in "abcdef":
        store_scan(tmp_path, f"sub-{label}", snr=5)
    assert run(tmp_path)[0]["sub-a_T1w"]["outlier_metrics"] == "n/a"

    text = "bids_name\trating\nsub-01_T1w\tdoubt\n"
    text += "".join(f"sub-{label}_T1w\tfail\n" for label in "abcdef")
    rows, data = run(tmp_path, text)
    snr = next(strip for strip in data["strips"] if strip["name"] == "snr")
    assert snr["values"] == [*alone["values"], *[None] * 6]
    assert all(snr[key] == alone[key] for key in ("usual", "quartiles", "ticks"))
    assert [row["rating"] for row in rows.values()] == ["doubt", *["n/a"] * 4, *["fail"] * 6]
    assert rows["sub-a_T1w"]["outlier_metrics"] == "snr"
    assert (tmp_path / "out/ratings.tsv").read_text() == text


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("bids_name\trating\tnote\nsub-01_T1w\tfail\t'=Zoë; 1\n", "utf-8"),
        ('BIDS name;Rating;Note;\r\nsub-01_T1w.nii.gz; Fail ;"=Zoë; 1";\r\n;;;\r\n', "cp1252"),
        ('note\tbids_name\trating\r\n"=Zoë;\n1"\tsub-01_T1w\tFAIL', "utf-16"),
    ],
)
def test_a_spreadsheets_file_is_read_and_its_notes_stay_text(tmp_path, text, encoding):
    store_scan(tmp_path, "sub-01")
    row = run(tmp_path, text, encoding=encoding)[0]["sub-01_T1w"]
    assert (row["rating"], row["rating_note"]) == ("fail", "'=Zoë; 1")


def test_an_empty_file_is_named(tmp_path):
    (tmp_path / "ratings.tsv").touch()
    assert Ratings.read(tmp_path).notes == ["ratings.tsv has no rows, so no scan is rated."]


def test_what_is_not_understood_is_named_and_kept_for_the_page_to_save(tmp_path, caplog):
    store_group(tmp_path, 3)
    (tmp_path / "out/ratings (1).tsv").touch()
    lines = ("01_T1w\tbad\t\tAB", "02_T1w\tfail\tx", "02_T1w\tpass\ty", "3_T1w\tfail")
    text = "bids_name\trating\tnote\trater\n" + "".join(f"sub-{line}\n" for line in lines)
    rows, data = run(tmp_path, text)
    assert [row["rating"] for row in rows.values()] == ["n/a", "fail", "n/a"]
    assert rows["sub-02_T1w"]["rating_note"] == "x; y"
    for words in ("01_T1w as 'bad'", "02_T1w more than one", "3_T1w, but there is no", "(1).tsv"):
        assert words in caplog.text
    kept = [(row["rating"], row["rater"]) for row in data["ratings"]["rows"]]
    assert kept == [("bad", "AB"), ("fail", ""), ("fail", "")]

    caplog.clear()
    assert len(run(tmp_path, participants=["03"])[1]["ratings"]["rows"]) == 3
    assert "rates sub-3_T1w, but" in caplog.text


def test_a_file_without_its_columns_stops_the_group_level(tmp_path):
    store_scan(tmp_path, "sub-01")
    with pytest.raises(Exit, match=r"ratings\.tsv: it has no rating column"):
        run(tmp_path, "bids_name\tverdict\nsub-01_T1w\tfail\n")


def test_a_rating_is_older_than_results_that_were_made_since(tmp_path, caplog):
    first, second = (store_scan(tmp_path, name) for name in ("sub-01", "sub-02"))
    run(tmp_path, "bids_name\trating\nsub-01_T1w\tpass\nsub-02_T1w\tfail\n")
    assert "older" not in caplog.text
    os.utime(second, (0, Ratings.read(tmp_path / "out").saved + 60))
    rows, data = run(tmp_path)
    assert "The rating of sub-02_T1w is older" in caplog.text
    assert rows["sub-02_T1w"]["rating"] == "fail"

    # Saved again by the page, the file is newer, and its fingerprints tell instead of the times.
    caplog.clear()
    saved = [data["ratings"]["rows"][0], *(row.values() for row in data["ratings"]["rows"])]
    os.utime(second, (0, 0))
    os.utime(first, (0, 2**32))
    run(tmp_path, "".join("\t".join(row) + "\n" for row in saved))
    assert "The rating of sub-02_T1w is older" in caplog.text
    store_scan(tmp_path, "sub-01", gm_ml=701)
    run(tmp_path)
    assert "The rating of sub-01_T1w, sub-02_T1w is older" in caplog.text


def test_a_failed_session_takes_its_persons_line_out_of_the_plot_of_change(tmp_path, monkeypatch):
    step = {"from_session": "ses-1", "to_session": "ses-2", "measure": "parenchyma_ml"}
    row = dict.fromkeys(CHANGES, "1") | step | {"flags": "n/a"}
    steps = {name: [row, row | {"measure": "gm_ml"}] for name in ("sub-a", "sub-b")}
    monkeypatch.setattr(Changes, "of", lambda *_: Changes(rows=steps))
    for name in ("a_ses-1", "a_ses-2", "b_ses-1", "b_ses-2"):
        store_scan(tmp_path, f"sub-{name}")
    for rating, lines in (("doubt", 2), ("fail", 1)):
        run(tmp_path, f"bids_name\trating\nsub-b_ses-2_T1w\t{rating}\n")
        page = (tmp_path / "out/group_T1w.html").read_text(encoding="utf-8")
        assert page.count('<polyline class="course"') == lines


def test_the_gallery_has_the_worst_first(tmp_path):
    store_group(tmp_path, 9)
    store_scan(tmp_path, "sub-a", snr=21.5)
    store_scan(tmp_path, "sub-b", flags=["ghosts: 3%"])
    store_scan(tmp_path, "sub-c", flags=["noise"], snr=5)
    assert [card[:3] for card in run(tmp_path)[1]["gallery"][:3]] == [
        ["sub-c_T1w", "look", "noise; outlier in SNR"],
        ["sub-b_T1w", "look", "ghosts"],
        ["sub-a_T1w", "fine", ""],
    ]


def test_the_trend_follows_a_curve_and_not_a_few_wild_scans():
    rng = np.random.default_rng(0)
    ages = rng.integers(20, 90, 400).astype(float)
    values = 1200 - (ages - 30) ** 2 / 20 + rng.normal(0, 15, 400)
    values[np.argsort(ages)[-60::6]] = 300
    at, curve = np.transpose(trend([*ages, None, 50], [*values, 9, None]))
    assert (at[0], at[-1]) == (20, 89)
    assert curve == pytest.approx(1200 - (at - 30) ** 2 / 20, abs=12)


@pytest.mark.parametrize("ages", [[20, 31, 40, 66, 80], [20] * 90 + [80] * 10])
def test_the_trend_of_a_straight_line_is_that_line(ages):
    at, curve = np.transpose(trend(ages, [9 - age / 50 for age in ages]))
    assert curve == pytest.approx(9 - at / 50, abs=1e-3)
    assert trend(ages[:4], ages[:4]) == []
