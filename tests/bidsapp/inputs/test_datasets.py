"""What is taken from a dataset, and what is said about the rest."""

import json
import logging
import os
import re
from pathlib import Path

import pytest
from app_datasets import contents, group, make_dataset, place, unshade

from unshade.bidsapp.command.exit_codes import Exit
from unshade.bidsapp.inputs.dataset import find_scans
from unshade.bidsapp.inputs.scans import list_anatomicals
from unshade.bidsapp.inputs.selection import Selection


def find(bids, channels=("T1w",), derivatives=None, **selection):
    scans = find_scans(Selection(bids, **selection), channels, derivatives or {}, Path("out"))
    return {scan.destination.entities: scan for scan in scans}


def filtered(bids, filters, *arguments):
    (path := bids.parent / "filter.json").write_text(json.dumps(filters), encoding="utf-16")
    return find(bids, *arguments, filter_file=path)


def test_each_scan_is_processed_by_itself(events, bids, out):
    names = ["sub-01_ses-1", "sub-01_ses-2_run-01", "sub-01_ses-2_acq-a_rec-b", "sub-01_ses-2"]
    make_dataset(bids, *(f"{name}_T1w" for name in names))
    assert unshade(bids, out) == 0
    outputs = {place(out, f"{name}_desc-preproc_T1w.nii.gz").read_bytes() for name in names}
    assert len(outputs) == len(names)
    assert all(f"{name}_T1w" in (out / "sub-01.html").read_text() for name in names)


def test_labels_are_matched_whole(bids):
    make_dataset(bids, "sub-1_ses-a_T1w", "sub-1_ses-ab_T1w", "sub-10_ses-a_T1w")
    assert [*find(bids, participants=["1"], sessions=["a"])] == ["sub-1_ses-a"]


def test_one_participant_opens_no_other_folder(bids, monkeypatch):
    make_dataset(bids, "sub-01_T1w", "sub-02_T1w")
    visited = []
    for name in ("scandir", "listdir", "stat"):
        real = getattr(os, name)
        monkeypatch.setattr(
            os, name, lambda path, real=real, **k: visited.append(str(path)) or real(path, **k)
        )
    assert [*find(bids, participants=["01"])] == ["sub-01"]
    assert any("sub-01" in path for path in visited)
    assert not any("sub-02" in path for path in visited)


def test_phase_images_are_logged_and_hidden_files_skipped(bids, caplog):
    caplog.set_level(logging.INFO)
    make_dataset(bids, "sub-01_part-mag_T1w", "sub-01_part-phase_T1w")
    for name in ("._sub-01_part-mag_T1w.nii.gz", "._sub-01_part-mag_T1w.json", ".DS_Store"):
        (bids / "sub-01" / "anat" / name).write_bytes(b"\0\5\26\7")
    ((name, scan),) = find(bids).items()
    assert (name, scan.metadata) == ("sub-01_part-mag", {})
    assert caplog.messages == [
        "Skipped sub-01/anat/sub-01_part-phase_T1w.nii.gz, which is not a magnitude image."
    ]
    assert list_anatomicals(bids) == [*scan.images]


@pytest.mark.parametrize(
    ("name", "unvalidated"),
    [
        ("sub-01/anat/sub-01_scanner-a_T1w.nii.gz", "sub-01_scanner-a"),
        ("sub-01/anat/sub-02_run-2_T1w.nii.gz", "sub-01_run-2"),
        ("sub-01/ses-1/anat/T1w.nii", "sub-01_ses-1"),
        ("sub-01/sub-01_acq-a_T1w.nii", "sub-01_acq-a"),
        ("sub-01/anat/sub-01_T1w_defaced.nii.gz", None),
        ("sub-01/anat/sub-01_run-2_t1w.nii.gz", None),
    ],
)
def test_an_invalid_name_is_never_dropped_in_silence(bids, caplog, name, unvalidated):
    make_dataset(bids, "sub-01_T1w", name)
    assert [*find(bids)] == ["sub-01"]
    assert [path.name for path in list_anatomicals(bids)] == ["sub-01_T1w.nii.gz"]
    assert f"Skipped {name}" in caplog.text
    assert {*find(bids, validate=False)} == {"sub-01", unvalidated or "sub-01"}


def test_a_closed_folder_is_named_and_stops_nothing(bids, caplog, monkeypatch):
    make_dataset(bids, "sub-01_ses-a_T1w", "sub-01_ses-b_T1w")
    monkeypatch.setattr(os, "access", lambda path, _: path.name != "ses-a")  # as root may read all
    assert [*find(bids)] == ["sub-01_ses-b"]
    assert "ses-a, which may not be read" in caplog.text


def test_images_that_would_share_outputs_are_refused(bids):
    make_dataset(bids, "sub-01_T1w.nii", "sub-01_T1w.nii.gz")
    assert "same names as those of sub-01/anat/sub-01_T1w.nii.gz" in find(bids)["sub-01"].refusal


def test_a_subject_without_a_t1w_is_named(bids, caplog):
    make_dataset(bids, "sub-01_T1w", "sub-02_T2w", "sub-03_angio")
    assert [*find(bids)] == ["sub-01"]
    assert caplog.messages == [
        "sub-02 has no T1w image, and is left out; to process its T2w, run again with "
        "--channels T2w --participant-label 02.",
        "sub-03 has no T1w image; its anatomical images are: sub-03_angio.nii.gz.",
    ]
    with pytest.raises(Exit, match=r"no T1w image in sub-02.*sub-02_T2w.*--channels T2w") as raised:
        find(bids, participants=["02"])
    assert raised.value.code == 18


def test_the_advice_for_a_session_without_a_t1w_processes_it_alone(events, bids, out, capsys):
    make_dataset(bids, "sub-01_ses-a_T1w", "sub-01_ses-a_FLAIR", "sub-01_ses-b_FLAIR")
    assert unshade(bids, out) == 0
    (advice,) = re.findall(r"sub-01/ses-b has no T1w.* with (.*)\.", capsys.readouterr().err)
    assert group(bids, out) == 0
    assert advice in capsys.readouterr().err

    before = contents(out / "sub-01/ses-a")
    assert unshade(bids, out, *advice.split()) == group(bids, out) == 0
    assert capsys.readouterr().err == ""
    assert contents(out / "sub-01/ses-a") == before
    for suffix, session in (("T1w", "a"), ("FLAIR", "b")):
        page = (out / f"group_{suffix}.html").read_text().replace("_desc-thumbnail", "")
        assert set(re.findall(r"sub-01_ses-\w+", page)) == {f"sub-01_ses-{session}_{suffix}"}


def test_an_unused_flair_is_mentioned_once(bids, caplog):
    caplog.set_level(logging.INFO)
    make_dataset(bids, *(f"sub-{s}_{c}" for s in "12" for c in ("T1w", "FLAIR")), "sub-3_T1w")
    find(bids, ("T1w", "FLAIR"))
    find(bids, participants=["3"])
    assert caplog.messages == []
    find(bids)
    (message,) = caplog.messages
    assert message.startswith("2 sessions have a FLAIR that is not used; --channels T1w FLAIR")
    assert "refuses a session without one" in message


def test_the_description_is_needed_unless_validation_is_skipped(bids):
    description = make_dataset(bids, "sub-01_T1w") / "dataset_description.json"
    description.write_text('{"Name": "Genève"}', encoding="utf-16")
    assert [*find(bids)] == ["sub-01"]
    description.write_text("{")
    with pytest.raises(Exit, match="line 1") as raised:
        find(bids)
    assert raised.value.code == 16
    assert [*find(bids, validate=False)] == ["sub-01"]


@pytest.mark.parametrize(
    ("wanted", "names"),
    [
        ({"acquisition": None}, ["sub-01_run-01", "sub-01_run-02"]),
        ({"acquisition": "*"}, ["sub-01_acq-a"]),
        ({"run": 2, "datatype": "anat", "suffix": "T1w"}, ["sub-01_run-02"]),
        ({"run": ["01", None]}, ["sub-01_acq-a", "sub-01_run-01"]),
    ],
)
def test_filter_file(tmp_path, wanted, names):
    bids = tmp_path / "sub-study_acq-2020" / "run-2"  # these are not the files' entities
    make_dataset(bids, "sub-01_acq-a_T1w", "sub-01_run-01_T1w", "sub-01_run-02_T1w")
    assert [*filtered(bids, {"t1w": wanted, "bold": {"task": "rest"}})] == names


@pytest.mark.parametrize(
    ("filters", "cause"),
    [
        ({"t1": {}}, "'t1' is not a filter"),
        ({"t1w": {"acq": "a"}}, "'acq' is not an entity.*acquisition"),
        ({"t1w": {"run": "first"}}, "run cannot be 'first'"),
        ({"t1w": {"session": {"a": 1}}}, "session cannot be"),
        ({"t1w": {"suffix": "UNIT1"}}, "must be T1w"),
    ],
)
def test_a_mistaken_filter_is_a_usage_error(bids, filters, cause):
    with pytest.raises(Exit, match=cause) as raised:
        filtered(make_dataset(bids, "sub-01_T1w"), filters)
    assert raised.value.code == 64


@pytest.mark.parametrize(
    ("t1w", "t2ws", "expected"),
    [
        ("acq-mprage", ["acq-space"], "acq-space_T2w"),
        ("run-2", ["run-01", "run-02"], "run-02_T2w"),
        ("acq-mprage_run-2", ["acq-space_run-1", "acq-space_run-2"], "acq-space_run-2_T2w"),
        ("run-1", ["run-1", "rec-norm_run-1"], "a_run-1_T2w"),
        ("acq-mprage", ["run-1", "run-2"], "several T2w images fit it equally"),
        ("acq-mprage", [], "its session has no T2w image"),
    ],
)
def test_a_further_channel_comes_from_the_same_session(bids, t1w, t2ws, expected):
    others = [f"sub-01_ses-a_{entities}_T2w" for entities in t2ws]
    make_dataset(bids, f"sub-01_ses-a_{t1w}_T1w", f"sub-01_ses-b_{t1w}_T2w", *others)
    (scan,) = find(bids, ("T1w", "T2w")).values()
    assert expected in (scan.refusal or scan.images[1].name)


def test_a_filters_labels_may_have_their_prefix(bids):
    make_dataset(bids, "sub-01_ses-01_T1w", "sub-01_ses-02_T1w")
    assert [*filtered(bids, {"t1w": {"session": "ses-01", "subject": ["sub-01"]}})] == [
        "sub-01_ses-01"
    ]


def test_the_filter_settles_an_ambiguous_channel(bids):
    make_dataset(bids, "sub-01_T1w", "sub-01_run-1_T2w", "sub-01_run-2_T2w")
    (scan,) = filtered(bids, {"t2w": {"run": 2}}, ("T1w", "T2w")).values()
    assert scan.images[1].name == "sub-01_run-2_T2w.nii.gz"


def test_lesion_masks_go_to_their_scans(bids, caplog):
    make_dataset(
        bids,
        *("sub-01_T1w", "sub-01_run-2_T1w", "sub-01_label-lesion_roi", "sub-01_label-eye_roi"),
        *("sub-02_run-1_T1w", "sub-02_run-2_T1w", "sub-02_label-lesion_roi"),
        *("sub-03_T1w", "sub-03_T1w_label-lesion_roi"),
    )
    found = {name: s.lesion_mask and s.lesion_mask.name for name, s in find(bids).items()}
    assert found == {
        "sub-01": "sub-01_label-lesion_roi.nii.gz",
        "sub-01_run-2": None,
        "sub-02_run-1": "sub-02_label-lesion_roi.nii.gz",
        "sub-02_run-2": "sub-02_label-lesion_roi.nii.gz",
        "sub-03": "sub-03_T1w_label-lesion_roi.nii.gz",
    }
    assert "sub-01_run-2_T1w.nii.gz gets no lesion mask" in caplog.text
    assert "sub-02_label-lesion_roi.nii.gz fits several scans" in caplog.text
    assert "Skipped" not in caplog.text


@pytest.mark.parametrize("where", ["raw", "drawn"])
@pytest.mark.parametrize(
    "name", ["space-orig_label-L_desc-T1lesion_mask", "label-lesion_mask", "label-lesion_roi"]
)
def test_a_lesion_mask_is_found_under_each_name(bids, tmp_path, caplog, name, where):
    roots = {"raw": make_dataset(bids, "sub-01_T1w"), "drawn": make_dataset(tmp_path / "drawn")}
    make_dataset(roots[where], f"sub-01_{name}")
    (scan,) = find(bids, derivatives={"drawn": roots["drawn"]}).values()
    assert scan.uris[scan.lesion_mask] == f"bids:{where}:sub-01/anat/sub-01_{name}.nii.gz"
    assert "is not used" not in caplog.text


def test_each_mask_that_is_not_used_is_named(bids, tmp_path, caplog):
    stray = ["sub-01_label-tumour_mask", "sub-01_desc-brain_mask", "sub-01/Lesion.nii"]
    make_dataset(bids, "sub-01_T1w", "sub-01_defacemask", "sub-01_label-lesion_roi", *stray)
    make_dataset(bids / "derivatives/forgotten", "sub-01_label-L_mask")
    drawn = make_dataset(
        tmp_path / "drawn",
        *("sub-01_label-lesion_mask", "sub-01_space-MNI_label-lesion_mask"),
        *("sub-01_space-MNI_desc-brain_mask", "sub-01_desc-ribbon_mask"),
    )
    with caplog.at_level(logging.WARNING):
        (scan,) = find(bids, derivatives={"drawn": drawn}).values()
    assert scan.lesion_mask == place(drawn, "sub-01_label-lesion_mask.nii.gz")
    assert set(re.findall(r"([^/]+)\.nii\S* is not used", caplog.text)) == {
        *("sub-01_label-tumour_mask", "sub-01_desc-brain_mask", "Lesion", "sub-01_label-L_mask"),
        *("sub-01_label-lesion_roi", "sub-01_space-MNI_label-lesion_mask"),
    }


def test_brain_masks_are_those_of_the_same_scan_in_its_own_space(bids, tmp_path, caplog):
    make_dataset(bids, "sub-01_run-1_T1w", "sub-02_T1w", "sub-03_ses-1_T1w")
    first = make_dataset(
        tmp_path / "first",
        *("sub-01_run-1_desc-brain_mask", "sub-01_desc-brain_mask"),
        *("sub-02_space-MNI152NLin6Asym_desc-brain_mask", "sub-03_desc-brain_mask"),
    )
    second = make_dataset(tmp_path / "second", "sub-01_desc-brain_mask", "sub-02_desc-brain_mask")
    scans = find(bids, derivatives={"a": first, "b": second}).values()
    assert [scan.uris.get(scan.brain_mask) for scan in scans] == [
        "bids:a:sub-01/anat/sub-01_run-1_desc-brain_mask.nii.gz",
        "bids:b:sub-02/anat/sub-02_desc-brain_mask.nii.gz",
        None,
    ]
    assert "no brain mask for sub-03_ses-1_T1w" in caplog.text


def test_sidecars_are_inherited(bids, caplog):
    make_dataset(bids, "sub-01_T1w", "sub-02_acq-a_T1w", "sub-03_T1w")
    for name, content, encoding in (
        ("T1w.json", '{"MRAcquisitionType": "3D",\r\n"SliceEncodingDirection": "k"}', "utf-8-sig"),
        ("acq-a_T1w.json", '{"MRAcquisitionType": "2D", "Site": "Liège"}', "latin-1"),
        ("T2w.json", '{"MRAcquisitionType": "2D"}', "utf-8"),
        ("sub-02/anat/sub-02_acq-a_T1w.json", '{"SliceEncodingDirection": "i-"}', "utf-16"),
        ("sub-03/sub-03_T1w.json", '{"SliceEncodingDirection": ["z"]}', "utf-8"),
    ):
        (bids / name).write_bytes(content.encode(encoding))
    assert [scan.metadata for scan in find(bids).values()] == [
        {"acquisition": "3D", "slice_axis": 2},
        {"acquisition": "2D", "slice_axis": 0},
        {"acquisition": "3D"},
    ]
    assert "sub-03_T1w.json: SliceEncodingDirection cannot be" in caplog.text


def test_a_malformed_sidecar_is_flagged_and_left_out(events, bids, out, capsys):
    make_dataset(bids, "sub-01_T1w")
    place(bids, "sub-01_T1w.json").write_text('{"EchoTime": }')
    assert unshade(bids, out) == 0
    (flag,) = json.loads(place(out, "sub-01_metrics.json").read_text())["flags"]
    assert flag.startswith("sidecar_unreadable: sub-01_T1w.json")
    (log,) = out.glob("logs/*.log")
    printed = capsys.readouterr()
    assert "Flagged: sub-01_T1w" in printed.out
    for text in (printed.err, log.read_text()):
        assert "flagged sidecar_unreadable" in text
        assert "sub-01_T1w.json" in text


def test_a_dangling_link_matters_only_in_a_chosen_subject(events, bids, out, capsys):
    make_dataset(bids, "sub-01_T1w", "sub-02_T1w")
    (link := place(bids, "sub-02_T1w.nii.gz")).unlink()
    link.symlink_to("../../.git/annex/objects/SHA256E-s1--0.nii.gz")
    assert unshade(bids, out, "--participant-label", "01") == 0
    assert capsys.readouterr().err == ""
    assert unshade(bids, out) == 65
    assert "sub-02_T1w.nii.gz: it is a link to nothing; fetch it with `datalad get`" in (
        capsys.readouterr().err
    )


def test_odd_and_relative_paths_and_an_unchanged_input(events, tmp_path, monkeypatch):
    plain = make_dataset(tmp_path / "bids", "sub-01_T1w")
    odd = make_dataset(tmp_path / "données [1] de l'été" / "bids 100%", "sub-01_T1w")
    before = contents(odd)
    for path in (odd, *odd.rglob("*")):
        path.chmod(0o555)
    monkeypatch.chdir(odd.parent)
    assert unshade(odd.name, "résultats *", "-w", "travail [a]") == 0
    assert unshade(plain, tmp_path / "out") == 0
    assert contents(Path("résultats */sub-01/anat")) == contents(tmp_path / "out/sub-01/anat")
    assert contents(odd) == before


def test_users_text_stays_text(events, bids, out, capsys):
    name = "sub-01_acq-<img src=x onerror=alert(1)>\x1b[2J_T1w.nii"
    make_dataset(bids, "sub-01_T1w", name)
    place(bids, name).write_bytes(b"")
    assert unshade(bids, out, "--skip-bids-validation") == 65
    page = (out / "sub-01.html").read_text()
    assert "&lt;img src=x" in page
    assert "<img src=x" not in page
    assert "\x1b" not in "".join(capsys.readouterr())
