"""Every flag is raised by a scan that deserves it. A new flag needs a case here."""

import json
import re
from functools import cache

import nibabel as nb
import numpy as np
import pytest
import sessions
from heads import agreement, head, process, write
from scipy import ndimage

from unshade import interfaces
from unshade.algorithms.anatomy.labels import among
from unshade.algorithms.core.grid import Grid
from unshade.bidsapp import image
from unshade.bidsapp.demo import head_anatomy, shading
from unshade.interfaces.methods import interface_of
from unshade.stages.atlases.head_atlas import load_head_atlas
from unshade.stages.files.sidecars import read_metadata
from unshade.stages.quality.flags import FLAGS

WM = 800  # about the head's WM level
VALUES, AFFINE = head()
GRID = Grid(VALUES.shape, AFFINE)
X, Y, Z = POINTS = GRID.points()
FIELD = shading(GRID).astype("f4")
FRONT = Y - 0.6 * Z > 38
# GM, WM, CSF, skull and scalp.
SIGNALS = {
    "T1w": (62, 100, 22, 6, 120),
    "T2w": (58, 40, 130, 5, 55),
    "PDw": (100, 80, 105, 6, 90),
    "FLAIR": (100, 80, 20, 6, 90),
}


def ball(centre, radius_mm):
    return radius_mm > np.linalg.norm(POINTS.T - centre, axis=-1).T


def painted(where, level):
    return np.where(where, np.float32(level * WM) * FIELD, VALUES)


def noisy(values, sigma):
    real, imaginary = np.random.default_rng(0).normal(0, sigma, (2, *values.shape))
    return np.hypot(values + real, imaginary).astype("f4")


def ghosted():
    values = np.pad(VALUES, [(0, 0), (0, 14), (0, 0)], "edge")
    return values + 0.12 * np.roll(values, values.shape[1] // 2, 1)


def folded():
    """From side to side."""
    values = VALUES[8:-8].copy()
    values[:8] += VALUES[-8:]
    values[-8:] += VALUES[:8]
    return values


def with_dura(mask):
    shell = ndimage.binary_dilation(mask) & ~mask & (Z > 0)
    return painted(shell, 0.8)


TUMOUR, INFARCT = ball((-28, -5, 30), 17), ball((42, -20, 25), 28)
PLEXUS = load_head_atlas().at(POINTS).expected(among("choroid_plexus"))[0] > 0.15
# Each flag's scan, from the clean scan's mask.
DAMAGE = {
    "partial_coverage": lambda mask: VALUES * ~FRONT,
    "bright_background": lambda mask: np.where(
        VALUES < 110, np.random.default_rng(0).uniform(0, 1.3 * WM, mask.shape), VALUES
    ),
    "noise": lambda mask: noisy(VALUES, 0.25 * WM),
    "ghosts": lambda mask: ghosted(),
    "saturation": lambda mask: np.minimum(VALUES, 0.85 * WM),
    "dark_region": lambda mask: painted(INFARCT & mask, 0.25),
    "bright_region": lambda mask: painted(TUMOUR, 1.6),
    "fold_over": lambda mask: folded(),
    "enhancement": lambda mask: painted(PLEXUS, 1.6),
    "bright_dura": with_dura,
    "field_range": lambda mask: VALUES * np.exp(Y / 45),
}
SAME_SCAN = {"low_contrast": "noise"}


@pytest.fixture(scope="module")
def damaged(tmp_path_factory, clean):
    @cache
    def result(code):
        values = DAMAGE[code](clean()["mask"] > 0).astype("f4")
        return process(write(tmp_path_factory.mktemp(code) / "head.nii", values, AFFINE))

    return result


@pytest.fixture(scope="module")
def contrasts(tmp_path_factory):
    """A head of each contrast, processed under a name that is not T1w."""

    @cache
    def result(contrast):
        values = noisy(np.tensordot(SIGNALS[contrast], head_anatomy(3.0)[0], 1) * FIELD, 2)
        path = write(tmp_path_factory.mktemp(contrast) / "head.nii", values, AFFINE)
        return process(path, contrast="T2w" if contrast == "T1w" else contrast)

    return result


class Causes:
    """The flags that take more than other values in the same grid. Each method gives flags."""

    def __init__(self, folder, clean, contrasts):
        self.folder, self.clean, self.contrasts = folder, clean, contrasts
        self.scan = write(folder / "head.nii", VALUES, AFFINE)

    def run(self, interface, **inputs):
        return interface(**inputs).run(cwd=str(self.folder)).outputs.flags

    def with_forms(self, qform, sform):
        scan = nb.Nifti1Image(VALUES, None)
        scan.header.set_zooms((3, 3, 3))
        scan.set_qform(qform, int(qform is not None))
        scan.set_sform(sform, int(sform is not None))
        nb.save(scan, self.scan)
        return self.run(interfaces.Conform, in_file=self.scan)

    def with_channel(self, interface, values):
        files = [self.scan, write(self.folder / "other.nii", values, AFFINE)]
        return self.run(interface, in_files=files, mask_file=self.clean().files["mask"])

    def orientation_conflict(self):
        return self.with_forms(np.diag([-1, 1, 1, 1]) @ AFFINE, AFFINE)

    def orientation_missing(self):
        return self.with_forms(None, None)

    def sidecar_unreadable(self):
        self.scan.with_suffix(".json").write_text("{")
        return read_metadata([self.scan.with_suffix(".json")])["flags"]

    def overflow(self):
        write(self.scan, (VALUES * 40).astype("u2").view("i2"), AFFINE)
        return self.run(interfaces.Conform, in_file=self.scan)

    def atlas_fit(self):
        return self.contrasts("T1w").flags

    tissue_order = atlas_fit

    def channel_coverage(self):
        return self.with_channel(interface_of("joint"), VALUES[:, :, :48])

    def channel_alignment(self):
        return self.with_channel(interfaces.AlignChannels, noisy(0 * VALUES, 1))

    def channel_copy(self):
        return self.with_channel(interfaces.AlignChannels, VALUES * FIELD)

    def channel_mismatch(self):
        """The same outline, around other folds."""
        inner = ndimage.binary_erosion(self.clean()["mask"])
        return self.with_channel(
            interfaces.AlignChannels, np.where(inner, np.roll(VALUES[:, ::-1, ::-1], 6, 2), VALUES)
        )

    def lost_slices(self):
        values = np.where(Z < 28, VALUES, np.roll(VALUES, -5, 2))
        return self.clean().measure(in_file=write(self.scan, values, AFFINE))["flags"]

    def template_size(self):
        scan = nb.Nifti1Image(VALUES, AFFINE)
        scan.set_sform(AFFINE, "mni")
        nb.save(scan, self.scan)
        return self.clean().measure(in_file=self.scan)["flags"]

    def proportions(self):
        return process(write(self.scan, VALUES, AFFINE @ np.diag([0.75, 1, 1, 1]))).flags

    def loose_mask(self):
        files, loose = (
            self.clean().files,
            ndimage.binary_dilation(self.clean()["mask"], iterations=2),
        )
        found = interfaces.Anatomy(
            in_files=[self.scan],
            mask_file=write(self.folder / "mask.nii", loose.astype("u1"), AFFINE),
            priors_file=files["priors"],
            probseg_files=[
                files["GM"],
                files["WM"],
                write(
                    self.folder / "csf.nii",
                    self.clean()["CSF"] + (loose > self.clean()["mask"]),
                    AFFINE,
                ),
            ],
        )
        return found.run(cwd=str(self.folder)).outputs.result["flags"]

    def mask_mismatch(self):
        half = write(self.folder / "mask.nii", self.clean()["mask"] * (X > 0), AFFINE)
        priors = self.clean().files["priors"]
        return self.run(
            interfaces.SkullStrip, in_file=self.scan, priors_file=priors, mask_file=half
        )

    def faint_mask(self):
        faint = write(self.folder / "roi.nii", TUMOUR * VALUES / 5e4, AFFINE)
        return self.run(
            interfaces.SkullStrip, in_file=self.scan, lesion_file=faint, strategy="none"
        )

    def brain_volume(self):
        part = write(self.folder / "mask.nii", self.clean()["mask"] * (X > 15), AFFINE)
        return self.clean().measure(mask_file=part)["flags"]

    def tissue_shares(self):
        """A mask that has lost the cortex."""
        inner = ndimage.binary_dilation(self.clean()["dseg"] == 2, np.ones((2, 1, 1)))
        return process(
            self.scan, mask=write(self.folder / "m.nii", inner.astype("u1"), AFFINE)
        ).flags

    def thick_slices(self):
        values = (VALUES[:, :, :-1:2] + VALUES[:, :, 1::2]) / 2
        return process(write(self.scan, values, AFFINE @ np.diag([1, 1, 2, 1]))).flags

    def network_fit(self):
        """A T2w is stated to be a T1w."""
        files = self.clean().files
        inputs = {"mask_file": files["mask"], "priors_file": files["priors"], "contrasts": ["T1w"]}
        scan = write(self.scan, *head(contrast="T2w"))
        return self.run(interfaces.Segmentation, in_files=[scan], **inputs)

    def no_warp(self):
        priors = nb.load(self.clean().files["priors"])
        resaved = write(self.folder / "priors.nii", priors.get_fdata(dtype="f4"), priors.affine)
        return self.clean().measure(priors_file=resaved)["flags"]

    def edit_conflict(self):
        files, stray = self.clean().files, np.zeros(VALUES.shape, "u1")
        stray[0, 0, 0] = 1
        stray[tuple(np.argwhere(self.clean()["dseg"] == 2)[::500].T)] = 1
        wmh = write(self.folder / "wmh.nii", stray, AFFINE)
        brain = {"mask_file": files["mask"], "priors_file": files["priors"]}
        return self.run(interfaces.Segmentation, in_files=[self.scan], wmh_file=wmh, **brain)

    def not_converged(self):
        mask = self.clean().files["mask"]
        method = interface_of("fcm")
        return self.run(method, in_files=[self.scan], mask_file=mask, max_iterations=1)


def codes(flags):
    return [flag.partition(":")[0] for flag in flags]


@pytest.mark.parametrize("code", FLAGS)
def test_each_flag_is_raised(code, tmp_path, clean, damaged, contrasts):
    if code == "run_left_out":
        assert code in codes(
            sessions.averaged(sessions.raw(1), sessions.shaken(sessions.raw(2))).flags
        )
    elif code in sessions.CAUSES:
        assert code in codes(sessions.step(sessions.CAUSES[code]()).flags)
    elif (scan := SAME_SCAN.get(code, code)) in DAMAGE:
        assert code in damaged(scan).flags
    else:
        assert code in codes(getattr(Causes(tmp_path, clean, contrasts), code)())


@pytest.mark.parametrize("code", ["dark_region", "bright_region", "enhancement", "saturation"])
def test_a_fault_is_not_taken_for_others(damaged, code):
    assert damaged(code).flags == [code]


@pytest.mark.parametrize("code", ["dark_region", "bright_region", "fold_over"])
def test_damage_ranks_below_the_clean_scan(damaged, clean, code):
    assert damaged(code).metrics["misfit"] > 1.1 * clean().metrics["misfit"]


def test_blanked_brain_is_counted_in_full(damaged, clean):
    (stored,) = damaged("partial_coverage").metrics["flags"]
    share = float(stored.split()[1].rstrip("%")) / 100
    assert share == pytest.approx(FRONT[clean()["mask"] > 0].mean(), abs=0.015)


def test_an_enhancing_tumour_is_never_called_csf(damaged):
    assert 3 not in damaged("bright_region")["dseg"][ndimage.binary_erosion(TUMOUR)]


def test_a_lesion_mask_cures_the_flag(tmp_path):
    scan = write(tmp_path / "head.nii", painted(TUMOUR, 1.6), AFFINE)
    lesion = write(tmp_path / "roi.nii", TUMOUR.astype("u1"), AFFINE)
    assert process(scan, lesion=lesion).flags == []


@pytest.mark.parametrize("name", SIGNALS)
@pytest.mark.parametrize("contrast", SIGNALS)
def test_only_the_wrong_suffix_is_flagged(contrasts, contrast, name):
    """All names but T1w lead to the same labels, so only the metrics are found again."""
    result = contrasts(contrast)
    if name != contrast:
        assert "tissue_order" in codes(result.measure(contrast=name)["flags"])
    elif name != "T1w":
        assert result.flags == []


def test_a_flair_named_t1w_is_flagged_and_a_pdw_is_refused(contrasts, tmp_path):
    flair, pdw = (
        write(tmp_path / f"{name}.nii", contrasts(name)["preproc"], AFFINE)
        for name in ("FLAIR", "PDw")
    )
    assert "tissue_order" in process(flair).flags
    with pytest.raises(interfaces.RefusalError, match="no brain with T1w contrast"):
        process(pdw)


def test_signed_inversion_recovery_gives_the_same_labels(tmp_path, clean):
    inside = ndimage.binary_dilation(clean()["mask"]) | (VALUES > 0.15 * WM)
    values = (VALUES - 0.5 * WM) * inside + np.random.default_rng(0).normal(0, 8, VALUES.shape)
    result = process(write(tmp_path / "head.nii", values.astype("f4"), AFFINE))
    assert agreement(result["dseg"], clean()["dseg"]) > 0.97


def test_the_command_records_the_offset_and_shows_the_region(tmp_path, damaged):
    values = painted(TUMOUR, 1.6) / WM - 1
    out = tmp_path / "out"
    assert image.main([str(write(tmp_path / "a.nii", values, AFFINE)), str(out)]) == 0
    offset = json.loads((out / "a_desc-preproc_T1w.json").read_text())["IntensityOffset"]
    corrected, field, labels = (
        nb.load(out / f"a_{name}.nii.gz").get_fdata()
        for name in ("desc-preproc_T1w", "desc-biasfield_T1w", "dseg")
    )
    assert offset == pytest.approx(-1, abs=0.01)
    np.testing.assert_allclose(corrected * field + offset, values, atol=1e-5)
    assert agreement(labels, damaged("bright_region")["dseg"]) > 0.99
    ids = re.findall(r' id="([^"]+)"', page := (out / "a.html").read_text())
    assert 'data-layer="misfit" aria-pressed="true"' in page
    assert len(ids) == len(set(ids))
