"""Measure one method's result, check it, and gather it."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from nipype.interfaces.base import File, InputMultiObject, TraitedSpec, traits

from ...algorithms.core.grid import Grid, resize
from ...algorithms.core.morphology import grown
from ...algorithms.core.threads import together
from ...algorithms.core.volume import TISSUES, Array, Box, bounding_box
from ...algorithms.measures import image_quality
from ...algorithms.preparation.denoising import noise_level
from ...stages.atlases.head_atlas import load_head_atlas
from ...stages.images.image import Image, save
from ...stages.images.priors import PriorsFile
from ...stages.quality.checks import check_field, check_sampling, check_tissues
from ...stages.quality.faults import STEP_MM, Faults, Labelled, find_faults
from ..base import Inputs, Interface
from ..results import MethodResult

_MARGIN_MM = 12  # around the mask, which may have lost the very region that is damaged
_LESION = 0.3  # the share of a coarse voxel from which it counts as one


class _MetricsInputs(Inputs):
    in_file = File(exists=True, mandatory=True, desc="the first channel, uncorrected")
    corrected_files = InputMultiObject(File(exists=True), mandatory=True)
    field_files = InputMultiObject(File(exists=True), mandatory=True)
    mask_file = File(exists=True, mandatory=True)
    dseg_file = File(exists=True, requires=["probseg_files"], desc="without it, no metrics")
    probseg_files = traits.List(File(exists=True), desc="GM, WM and CSF")
    lesion_file = File(exists=True, desc="the lesion mask that the fits left out")
    priors_file = File(exists=True, desc="from AtlasRegistration; without it, no misfit")
    offsets = traits.List(traits.Float, desc="from Conform")
    anatomy = traits.Dict(desc="the `result` of Anatomy, whose volumes join the metrics")
    contrast = traits.Str("T1w", usedefault=True, desc="the first channel's BIDS suffix")
    fit = traits.Dict(value={}, usedefault=True, desc="the correction's record")
    flags = traits.List(traits.Str, value=[], usedefault=True, desc="earlier stages' doubts")


class _MetricsOutputs(TraitedSpec):
    metrics = traits.Dict(desc="volumes, quality measures and `flags`")
    result = traits.Dict(desc="this method's files, record and metrics, for the report")
    preproc = File(exists=True, desc="the first of `corrected_files`")
    biasfield = File(exists=True, desc="the first of `field_files`")


class Metrics(Interface):
    """Tissue volumes and quality measures, with flags for whatever is out of the ordinary."""

    input_spec = _MetricsInputs
    output_spec = _MetricsOutputs

    def _run(self, folder: Path) -> dict[str, Any]:
        image = Image.open(self.inputs.in_file)
        mask = Image.open(self.inputs.mask_file).mask_on(image.grid)
        box = bounding_box(mask, image.grid.spacing)
        mask = np.asfortranarray(mask[box])
        field = _inside(Image.open(self.inputs.field_files[0]).data[box], mask)
        field_range = image_quality.field_range(field[:: 1 + len(field) // 500_000])
        flags = [*self.inputs.flags, *check_field(field_range)]
        result = MethodResult(
            fit=self.inputs.fit,
            preproc=list(self.inputs.corrected_files),
            biasfield=list(self.inputs.field_files),
            flags=flags,
        )
        if any(self._optional("offsets") or []):
            result["offsets"] = list(self.inputs.offsets)
        outputs = {
            "result": result,
            "preproc": result["preproc"][0],
            "biasfield": result["biasfield"][0],
        }
        if not self._optional("dseg_file"):
            return outputs

        anatomy: Any = dict(self._optional("anatomy") or {})
        damage, (values, medians, saturated) = together(
            lambda: self._faults(image, box, anatomy.get("wmh")),
            lambda: self._measure(image, box, mask, field),
        )
        flags += check_sampling(saturated, image.grid.spacing)
        if damage:
            faults, coarse = damage
            values["misfit"] = faults.misfit
            flags += faults.flags
            if faults.regions.any():
                result["misfit"] = save(faults.regions, coarse, folder / "misfit.nii")
        values = {k: round(v, 4) if math.isfinite(v) else None for k, v in values.items()}
        flags += check_tissues(values, medians, self.inputs.contrast)
        result["dseg"], result["probseg"] = self.inputs.dseg_file, list(self.inputs.probseg_files)
        values |= {"field_range": round(field_range, 4), **anatomy.pop("volumes", {})}
        result.update(anatomy)
        result["metrics"] = {**values, "flags": flags}
        return outputs | {"metrics": result["metrics"]}

    def _faults(self, image: Image, box: Box, wmh_file: str | None) -> tuple[Faults, Grid] | None:
        """None without the atlas's warp."""
        priors_file = self._optional("priors_file")
        if not (warp := priors_file and PriorsFile.open(priors_file).warp()):
            return None
        scan = self._labelled(image, box, wmh_file)
        return find_faults(scan, load_head_atlas(), warp, self.inputs.contrast), scan.grid

    def _labelled(self, image: Image, brain: Box, wmh_file: str | None) -> Labelled:
        near = image.grid.crop(brain).corners
        around = Grid.between(near.min(0) - _MARGIN_MM, near.max(0) + _MARGIN_MM, STEP_MM)
        box = image.grid.box_around(around)
        grid = image.grid.crop(box).coarser(STEP_MM)

        def coarse(path: str) -> Array:
            return np.ascontiguousarray(resize(Image.open(path).data[box].T, grid.shape[::-1]).T)

        raw = resize(image.intensities(box), grid.shape)
        known = raw > 0
        if wmh_file:
            known &= coarse(wmh_file) < _LESION
        if lesion_file := self._optional("lesion_file"):
            lesion = Image.open(lesion_file).mask_on(image.grid)[box]
            known &= ~grown(resize(lesion, grid.shape) > _LESION)
        fractions = np.stack([coarse(path) for path in self.inputs.probseg_files])
        corrected = raw / coarse(self.inputs.field_files[0])
        sparse = tuple(slice(None, None, max(1, round(STEP_MM / s))) for s in image.grid.spacing)
        head = image.intensities(sparse)
        return Labelled(grid, raw, corrected, fractions, known, head, image.grid.crop(sparse))

    def _measure(
        self, image: Image, box: Box, mask: Array, field: Array
    ) -> tuple[dict[str, float], dict[str, float], float]:
        """The metrics, each tissue's median, and the saturated share of GM and WM."""
        voxel_ml = image.grid.voxel_ml
        values = {
            f"{name.lower()}_ml": float(Image.open(path).data[box].sum(dtype=float)) * voxel_ml
            for name, path in zip(TISSUES, self.inputs.probseg_files, strict=True)
        }
        values["brain_ml"] = len(field) * voxel_ml
        dseg, intensities = Image.open(self.inputs.dseg_file).compact[box], image.intensities(box)
        labels = _inside(dseg, mask)
        noise = noise_level(intensities, ~grown(dseg != 2), image.grid.spacing)
        if self._optional("lesion_file"):
            values["lesion_ml"] = int((labels == 0).sum()) * voxel_ml
        before = _inside(intensities, mask).astype(float)
        after = before / field
        tissues = {n: after[labels == k] for k, n in enumerate(TISSUES, 1) if (labels == k).any()}
        nothing = np.array([np.nan])
        grey, white = (tissues.get(name, nothing) for name in ("GM", "WM"))
        raw = [before[labels == k] if (labels == k).any() else nothing for k in (1, 2)]
        with np.errstate(divide="ignore", invalid="ignore"):
            values |= {
                "cjv_before": image_quality.cjv(*raw),
                "cjv_after": image_quality.cjv(grey, white),
                "wm_cv_before": image_quality.cv(raw[1]),
                "wm_cv_after": image_quality.cv(white),
                "snr": image_quality.snr(raw[1], noise),
                "cnr": image_quality.cnr(grey, white),
            }
        medians = {name: float(np.median(part[::5])) for name, part in tissues.items()}
        if (deep := _inside(_middle(mask.shape), mask) & (labels == 3)).any():
            medians["CSF"] = float(np.median(after[deep]))
        return values, medians, image_quality.saturated_share(*raw)


def _middle(shape: tuple[int, ...]) -> Array:
    """The part of a brain's box that holds the ventricles. CSF further out is mixed with bone."""
    middle = np.zeros(shape, bool, order="F")
    middle[tuple(slice(round(0.3 * length), round(0.7 * length)) for length in shape)] = True
    return middle


def _inside(values: Array, mask: Array) -> Array:
    """Transposed, to walk through memory in the file's order."""
    return values.T[mask.T]
