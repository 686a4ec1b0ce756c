"""The structures, the WM lesions and the inside of the skull, with their volumes."""

from pathlib import Path
from typing import Any

import numpy as np
from nipype.interfaces.base import File, TraitedSpec, traits

from ...algorithms.anatomy import intracranial
from ...algorithms.anatomy.labelling import find_structures
from ...algorithms.anatomy.labels import named_codes
from ...algorithms.core.grid import resize, smooth
from ...algorithms.core.threads import together
from ...algorithms.core.volume import GM, WM, Array, bounding_box
from ...algorithms.measures.volumes import cut_off, has_skull, structure_volumes
from ...algorithms.registration.nonrigid import Warp
from ...algorithms.tissues.classifier import guide_first, restored
from ...stages.atlases.head_atlas import load_head_atlas
from ...stages.errors import RefusalError
from ...stages.files.tables import table_text
from ...stages.images.image import Image, uncropped
from ...stages.images.priors import PriorsFile
from ..base import Interface
from ..results import AnatomyResult
from .brain import Brain, CorrectedBrainInputs
from .segmentation import named_images

_SKULL_SMOOTHING_MM = 5.0  # of the brain's warp, whose folds the skull does not share


class _AnatomyInputs(CorrectedBrainInputs):
    mask_file = File(exists=True, mandatory=True, desc="brain mask")
    priors_file = File(exists=True, mandatory=True, desc="from AtlasRegistration")
    probseg_files = traits.List(File(exists=True), mandatory=True, desc="GM, WM and CSF")
    structures = traits.Dict(desc="from Segmentation, if it found them along with the tissues")


class _AnatomyOutputs(TraitedSpec):
    aseg_file = File(exists=True, desc="the structures, in FreeSurfer's codes")
    wmh_file = File(exists=True, desc="the probability of a WM lesion")
    icv_file = File(exists=True, desc="the inside of the skull, unless the scan is stripped")
    volumes = traits.Dict(desc="in ml, under the metrics' keys; None if it cannot be measured")
    result = traits.Dict(desc="all of these, for Metrics")


class Anatomy(Interface):
    """Refine any method's tissues into structures, and measure them and the intracranial volume."""

    input_spec = _AnatomyInputs
    output_spec = _AnatomyOutputs

    def _run(self, folder: Path) -> dict[str, Any]:
        image, priors = (
            Image.open(self.inputs.in_files[0]),
            PriorsFile.open(self.inputs.priors_file),
        )
        if (warp := priors.warp()) is None:
            raise RefusalError.of(
                self.inputs.priors_file, "it lacks the atlas's warp; run AtlasRegistration again"
            )
        files = self._optional("structures") or self._structures(folder)
        table = folder / "aseg.tsv"
        table.write_text(table_text([("index", "name", "color"), *named_codes()]))
        small = image.grid.coarser(intracranial.STEP_MM)
        scan, mask, brain = together(
            lambda: resize(image.intensities(), small.shape),
            lambda: Image.open(self.inputs.mask_file).mask_on(image.grid),
            lambda: priors.on(small, "brain")[0] > 0.5,
        )
        skull, atlas = has_skull(scan, brain, small.spacing), load_head_atlas()
        inside, missing, volumes = together(
            lambda: self._inside_skull(image, scan, warp) if skull else None,
            lambda: cut_off(atlas, warp, scan, resize(mask, small.shape), small, skull=skull),
            lambda: _volumes(files, image.grid.voxel_ml),
        )
        reasons = {name: "the {} lacks {:.0%} of it".format(*why) for name, why in missing.items()}
        result = AnatomyResult(**files, aseg_table=str(table), volumes={}, unmeasured={})
        if skull:
            inside |= mask
            result["icv_mask"] = image.save_like(inside, folder / f"{image.stem}_icv.nii")
            volumes["icv"] = int(np.count_nonzero(inside)) * image.grid.voxel_ml
        else:
            volumes["icv"], reasons["icv"] = None, "the scan came without its skull"
        result["volumes"] = {
            f"{name}_ml": None if name in reasons else round(ml, 4) for name, ml in volumes.items()
        }
        result["unmeasured"] = {f"{name}_ml": reason for name, reason in reasons.items()}
        return {
            "aseg_file": files["aseg"],
            "wmh_file": files["wmh"],
            "icv_file": result.get("icv_mask"),
            "volumes": result["volumes"],
            "result": result,
        }

    def _structures(self, folder: Path) -> dict[str, str]:
        brain = Brain.read(self, head_atlas=True)
        volume, placement = brain.volume, brain.placement
        assert placement is not None
        fractions = np.stack(
            [Image.open(path).on(brain.grid) for path in self.inputs.probseg_files]
        )
        images = guide_first(volume, restored(volume, brain.fields(self)))
        overlay = placement.over(volume.mask & fractions.any(0))
        found = find_structures(overlay, fractions, images[0], images)
        return brain.save(named_images(found), folder)

    def _inside_skull(self, image: Image, scan: Array, warp: Warp) -> Array:
        """`scan` is the image on a coarser grid."""
        small = image.grid.coarser(intracranial.STEP_MM)
        grey, white = (Image.open(self.inputs.probseg_files[t]).on(image.grid) for t in (GM, WM))
        tissue = resize(grey + white, small.shape)
        if fields := self._optional("field_files"):
            scan = scan / Image.open(fields[0]).on(small, outside=None)
        scan = scan / np.average(scan, weights=tissue)
        if lesion_file := self._optional("lesion_file"):
            tissue += resize(Image.open(lesion_file).mask_on(image.grid), small.shape)
        box = bounding_box(tissue > 0.1, small.spacing, intracranial.SHELL_MM)
        smoothed = smooth(warp.displacement, warp.grid.spacing, _SKULL_SMOOTHING_MM)
        places = Warp(warp.affine, smoothed, warp.grid).places(small.crop(box))
        share = intracranial.intracranial_share(
            load_head_atlas(), places, scan[box], tissue[box], small.spacing
        )
        # Transposed, which is the memory order of a NIfTI file.
        return resize(uncropped(share, box, small.shape).T, image.grid.shape[::-1]).T > 0.5


def _volumes(files: dict[str, str], voxel_ml: float) -> dict[str, Any]:
    codes, lesions = (Image.open(files[name]).compact for name in ("aseg", "wmh"))
    volumes = structure_volumes(codes.astype(np.uint8, copy=False).T, voxel_ml)
    return volumes | {"wmh": float(lesions.sum(dtype=float)) * voxel_ml}
