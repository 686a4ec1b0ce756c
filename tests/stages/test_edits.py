"""Edited labels, in a brain of a few blocks whose every voxel is known."""

import nibabel as nb
import numpy as np
import pytest

from unshade.stages.brain import Brain
from unshade.stages.edits import follow_edits
from unshade.stages.errors import RefusalError
from unshade.stages.head import Head
from unshade.stages.images.image import Image
from unshade.stages.labelling import Labelling

AFFINE = np.diag([2.0, 2, 2, 1])
CODES = np.zeros((40, 24, 24), "u1")
CODES[2:38, 2:22, 2:22] = 24
CODES[4:20, 4:20, 4:20], CODES[20:36, 4:20, 4:20] = 2, 41
CODES[6:10, 6:10, 6:10], CODES[10:12, 6:10, 6:10], CODES[28:31, 12:15, 12:15] = 17, 18, 77
TISSUES = np.select([CODES == 0, CODES == 24, np.isin(CODES, (17, 18))], [0, 3, 1], 2).astype("u1")
FRACTIONS = np.array([np.where(n == TISSUES, 0.75, 0.125) * (CODES > 0) for n in (1, 2, 3)], "f4")
LESIONS = np.where(CODES == 77, 0.75, 0).astype("f4")
LESIONS[27, 12:15, 12:15] = LESIONS[15, 15, 15] = 0.25  # a rim, and a faint lesion elsewhere


def image(values, affine=AFFINE):
    return values if isinstance(values, Image) else Image.open(nb.Nifti1Image(values, affine))


def follow(aseg=None, wmh=None, *, lesion=None, mask_given=False):
    scan, left = image(np.ones(CODES.shape, "f4")), 1 if lesion is None else 1 - lesion
    head = Head([scan], ["T1w"], None if lesion is None else image(lesion))
    dseg, codes, lesions, *probseg = (
        scan.with_values(each * left) for each in (TISSUES, CODES, LESIONS, *FRACTIONS)
    )
    given = (None if each is None else image(each) for each in (aseg, wmh))
    brain, found = (
        Brain(head, scan.with_values(CODES > 0)),
        Labelling(dseg, probseg, codes, lesions),
    )
    return follow_edits(brain, found, *given, mask_given=mask_given)


def maps(edited):
    found = edited.labelling
    fractions = np.array([tissue.data for tissue in found.probseg])
    return found.aseg.labels, found.dseg.labels, fractions, found.wmh.data


def painted(where, code, base=CODES):
    values = base.copy()
    values[where] = code
    return values


def test_unedited_files_change_nothing_in_any_type_or_order_of_axes():
    turned = nb.Nifti1Image(CODES.astype("f4"), AFFINE).as_reoriented([[2, -1], [0, 1], [1, -1]])
    edited = follow(Image.open(turned), LESIONS, mask_given=True)
    for ours, theirs in zip(maps(edited), (CODES, TISSUES, FRACTIONS, LESIONS), strict=True):
        np.testing.assert_array_equal(ours, theirs)
    np.testing.assert_array_equal(edited.mask.labels, CODES > 0)
    assert edited.metrics == {"edited_aseg_voxels": 0, "edited_wmh_voxels": 0}
    assert not edited.labelling.flags


def test_only_a_voxel_of_another_tissue_becomes_pure():
    drawn = painted(np.s_[10:13, 6:10, 6:10], 17)  # over the amygdala, and one plane of WM
    edited = follow(drawn)
    codes, tissues, fractions, _ = maps(edited)
    taken = (drawn == 17) & (CODES == 2)
    np.testing.assert_array_equal(codes, drawn)
    np.testing.assert_array_equal(tissues, painted(taken, 1, TISSUES))
    np.testing.assert_array_equal(fractions[:, ~taken], FRACTIONS[:, ~taken])
    assert (fractions[:, taken].T == (1, 0, 0)).all()
    np.testing.assert_array_equal(edited.retyped.labels, taken)
    assert edited.metrics == {"edited_aseg_voxels": 48}


@pytest.mark.parametrize("mask_given", [False, True])
def test_the_brain_mask_follows_the_labels(mask_given):
    drawn = painted(np.s_[0:2, 5:9, 5:9], 3, painted(np.s_[:, :, 21], 0))
    edited = follow(drawn, mask_given=mask_given)
    _, tissues, fractions, _ = maps(edited)
    for inside in (edited.mask.labels, tissues > 0, fractions.sum(0)):
        np.testing.assert_array_equal(inside, drawn > 0)
    expected = ["edit_conflict: 752 voxels overrule the brain mask"]
    assert edited.labelling.flags == (expected if mask_given else [])


def test_an_erased_lesion_takes_its_rim_along_and_a_drawn_one_is_whole():
    *_, fractions, lesions = maps(
        follow(painted(np.s_[8:10, 15, 15], 77, painted(CODES == 77, 41)))
    )
    assert lesions.sum() == 2 + 0.25
    assert (lesions <= fractions[1]).all()


@pytest.mark.parametrize("inside", [1, 255])
def test_a_mask_of_lesions_is_all_of_the_lesions(inside):
    mask = painted(np.s_[8:14, 8, 8], inside, 0 * CODES)  # through GM and WM
    codes, tissues, fractions, lesions = maps(follow(wmh=mask))
    np.testing.assert_array_equal(lesions, mask > 0)
    np.testing.assert_array_equal(codes, painted(mask > 0, 77, painted(CODES == 77, 41)))
    np.testing.assert_array_equal(tissues, painted(mask > 0, 2, TISSUES))
    np.testing.assert_allclose(fractions.sum(0), CODES > 0)
    assert (fractions[1][mask > 0] == 1).all()


def test_a_probability_of_lesions_stays_one():
    drawn = painted(np.s_[7, 7, 7], 0.4, LESIONS)
    codes, _, fractions, lesions = maps(follow(wmh=drawn))
    np.testing.assert_array_equal(lesions, drawn)
    np.testing.assert_array_equal(codes, CODES)
    np.testing.assert_allclose(fractions[:, 7, 7, 7], (0.6 * 6 / 7, 0.4, 0.6 / 7), rtol=1e-6)


SPOT = painted(np.s_[15:17, 8, 8], 1, 0 * CODES)


@pytest.mark.parametrize(
    ("given", "detail"),
    [
        ({"aseg": painted(np.s_[32:34, 8, 8], 17)}, "2 voxels have a code of the other side"),
        ({"aseg": CODES, "lesion": SPOT}, "2 voxels in the lesion mask stay unlabelled"),
        ({"aseg": painted(SPOT > 0, 17), "wmh": SPOT}, "2 voxels of aseg are overruled by the WMH"),
        ({"wmh": painted(np.s_[0, 0, 0], 1, SPOT)}, "1 voxels of the WMH mask lie outside"),
    ],
)
def test_what_cannot_be_right_or_be_followed_is_flagged(given, detail):
    (flag,) = follow(**given).labelling.flags
    assert flag.startswith(f"edit_conflict: {detail}")


def test_our_own_lesions_do_not_undo_an_edit_of_the_structures():
    drawn = painted(SPOT > 0, 77)
    np.testing.assert_array_equal(maps(follow(drawn, LESIONS))[0], drawn)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"aseg": CODES[1:]}, "39 × 24 × 24 voxels, and the scan 40 × 24 × 24"),
        ({"wmh": image(SPOT, nb.affines.from_matvec(2 * np.eye(3), [0, 1, 0]))}, "up to 1 mm"),
        ({"aseg": painted(SPOT > 0, 1035, CODES.astype("i2"))}, r"no codes .*\(1035\)"),
        ({"aseg": painted(SPOT > 0, 17.5, CODES.astype("f4"))}, r"\(17.5\)"),
        ({"aseg": painted(SPOT > 0, np.nan, CODES.astype("f4"))}, r"\(nan\)"),
        ({"aseg": CODES[::-1].copy()}, "left and right"),
        ({"aseg": CODES * (CODES == 17)}, "the whole aseg"),
        ({"wmh": 90 * LESIONS}, "neither a mask nor a probability"),
        ({"wmh": CODES}, "much of the brain"),
    ],
)
def test_what_is_not_this_scans_labels_is_refused(given, words):
    with pytest.raises(RefusalError, match=words):
        follow(**given)
