"""The structures, lesions and skull on a subject's page, against blocks of known place and size."""

import json
import re

import numpy as np
import pytest
from report_scans import (
    add_blocks,
    anatomy,
    decode,
    draw,
    fit_record,
    phantom,
    report_inputs,
    save,
    shown,
    volume,
    world,
)

from unshade.algorithms.anatomy.labels import INDEX, LABELS
from unshade.algorithms.core.grid import Grid
from unshade.algorithms.measures.volumes import lesion_load, structure_volumes
from unshade.interfaces.report.boilerplate import citation_files
from unshade.interfaces.report.glossary import ANATOMY
from unshade.interfaces.report.subject import subject_page


def drawn(folder, axes="RAS", method="joint", unmeasured=None, **volumes):
    inputs, unmeasured = report_inputs(folder, axes=axes), unmeasured or {}
    result, mask = add_blocks(folder, inputs, axes), phantom().volume.mask
    if "icv_ml" not in unmeasured:
        result["icv_mask"] = save(folder / "icv.nii", mask, world(), axes)
    result["metrics"] |= anatomy(**volumes, **dict.fromkeys(unmeasured))
    result |= {"unmeasured": unmeasured, "fit": fit_record(method)}
    return draw(folder, inputs)


def cells(page, title):
    row = re.search(rf">{title}</th>(.*?)</tr>", page, re.DOTALL)[1]
    return re.findall(r"<td.*?>(.*?)</td>", row)


def test_the_glossary_has_every_volume_that_is_measured():
    measured = [*structure_volumes(np.zeros(1, np.uint8), 1), "icv"]
    measured += lesion_load(np.zeros((1, 1, 1)), np.zeros((1, 1, 1)), Grid((1, 1, 1), np.eye(4)))[0]
    assert set(ANATOMY) == {f"{name}_ml" for name in measured} | {"wmh_count"}
    assert len({metric.title for metric in ANATOMY.values()}) == len(ANATOMY)


@pytest.mark.parametrize("axes", ["RAS", "LIA", "PSR"])
def test_the_viewer_holds_each_voxels_label_and_the_picture_has_its_colour(tmp_path, axes):
    section = json.loads(drawn(tmp_path, axes).read_text())
    codes = np.array([code for code, *_ in section["viewer"]["labels"]])
    assert np.array_equal(codes[volume(section, "labels")], shown(section, tmp_path / "aseg.nii"))
    assert np.array_equal(volume(section, "icv"), shown(section, tmp_path / "icv.nii"))

    left, top, width, height = section["layout"]["tiles"][2]["box"]  # the middle axial slice
    tile = decode(section["overview"])[top : top + height, left : left + width, :3].astype(float)
    found = {}
    for name in ("hippocampus", "thalamus"):
        colour = np.array([*bytes.fromhex(LABELS[INDEX[name]].colour[1:])])
        tints = tile - tile.mean(-1, keepdims=True), 0.45 * (colour - colour.mean())
        found[name] = np.argwhere(np.abs(np.subtract(*tints)).max(-1) < 4)
    assert np.median(found["hippocampus"][:, 1]) < width / 2 < np.median(found["thalamus"][:, 1])
    assert min(map(len, found.values())) > 800


def test_the_table_gives_sides_asymmetry_and_share(tmp_path):
    sides = {"left_hippocampus_ml": 3, "right_hippocampus_ml": 5, "hippocampus_ml": 8}
    page = subject_page("sub-01", [drawn(tmp_path, icv_ml=1600, brainstem_ml=24, **sides)], {})
    assert cells(page, "Hippocampus") == ["3.00", "5.00", "8.00", "−50.0", "0.500", ""]
    assert cells(page, "Brainstem") == ["", "", "24.00", "", "1.500", ""]
    assert cells(page, "Intracranial")[0] == "1,600"


def test_each_missing_volume_has_its_reason(tmp_path):
    reasons = {
        "icv_ml": "the scan came without its skull",
        "left_amygdala_ml": "the scan lacks 40% of it",
        "amygdala_ml": "the scan lacks 20% of it",
        "brainstem_ml": "the scan lacks 9% of it",
    }
    section = drawn(tmp_path, unmeasured=reasons, right_amygdala_ml=1.5)
    page = subject_page("sub-01", [section], {})
    assert cells(page, "Amygdala") == [
        "n/a",
        "1.50",
        "n/a",
        "n/a",
        "left: the scan lacks 40% of it",
    ]
    assert cells(page, "Brainstem")[-1] == reasons["brainstem_ml"]
    assert cells(page, "Intracranial") == ["n/a", reasons["icv_ml"]]
    assert "intracranial volume was" not in citation_files([section])["CITATION.md"]


def test_the_paragraph_tells_of_the_anatomy_only_where_it_was_found(tmp_path):
    joint, em = (citation_files([drawn(tmp_path / m, method=m)]) for m in ("joint", "em"))
    plain = citation_files([draw(tmp_path, report_inputs(tmp_path))])
    for words in ("Billot et al., 2023", "White matter lesions", "intracranial volume was"):
        assert words in joint["CITATION.md"] and words in em["CITATION.md"]
        assert words not in plain["CITATION.md"]
    assert "@article{billot2023" in joint["CITATION.bib"]
    assert "corrected the tissue maps" in joint["CITATION.md"]
    assert "tissue maps remained those of “em”" in em["CITATION.md"]
