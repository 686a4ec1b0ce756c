"""Register a template to a scan, and further channels to the first."""

from pathlib import Path
from typing import Any

import numpy as np
from nipype.interfaces.base import File, InputMultiObject, TraitedSpec, traits

from ...algorithms.anatomy.labels import NUCLEI, among
from ...algorithms.core.grid import Grid, resize, smooth
from ...algorithms.core.sampling import in_mask, on_grid
from ...algorithms.core.threads import together
from ...algorithms.core.volume import TISSUES, bounding_box
from ...algorithms.measures.atlas_fit import AtlasFit
from ...algorithms.preparation.repair import check_content
from ...algorithms.registration.alignment import align_rigidly, register_atlas
from ...algorithms.registration.fine_warp import follow_gyri, follow_nuclei
from ...algorithms.registration.nonrigid import Warp
from ...algorithms.registration.template import STEP_MM, Atlas
from ...stages.atlases.head_atlas import load_head_atlas
from ...stages.atlases.templates import DEFAULT_TEMPLATE, load_atlas, split_space
from ...stages.images.image import Image
from ...stages.images.priors import write_priors
from ...stages.images.transforms import write_transforms
from ...stages.quality.checks import check_alignment, check_registration
from ..base import Inputs, Interface
from ..results import Registration
from .brain import read_mask

_MARGIN_MM = 8  # of the maps, around the brain and its rim


class _RegistrationInputs(Inputs):
    in_file = File(exists=True, mandatory=True, desc="a whole head or a stripped brain")
    contrast = traits.Str("T1w", usedefault=True, desc="the scan's BIDS suffix")
    template = traits.Str(
        DEFAULT_TEMPLATE, usedefault=True, desc="NAME[:cohort-C][:res-N] in TemplateFlow"
    )
    priors = traits.Bool(True, usedefault=True, desc="carry the template's tissue maps over")
    fine = traits.Bool(True, usedefault=True, desc="follow the gyri, which a field does not need")
    lesion_file = File(exists=True, desc="voxels to leave out")


class _RegistrationOutputs(TraitedSpec):
    priors_file = File(
        exists=True,
        desc="GM, WM, CSF, the deep nuclei and the template's brain mask, as five volumes on a "
        "2 mm grid in the scan's world; its header holds the warp onto the head atlas",
    )
    registration = traits.Dict(desc="the `template`, and ITK files `to_template`, `from_template`")
    flags = traits.List(traits.Str, desc="doubts about the result")


class AtlasRegistration(Interface):
    """Search for the head, then fit a template to it, affinely and then nonrigidly."""

    input_spec = _RegistrationInputs
    output_spec = _RegistrationOutputs

    def _run(self, folder: Path) -> dict[str, Any]:
        image = Image.open(self.inputs.in_file)
        atlas = load_atlas(self.inputs.template, tissues=self.inputs.priors)
        name, contrast = split_space(self.inputs.template)[0], self.inputs.contrast
        lesion_file, t1w = self._optional("lesion_file"), contrast == "T1w"
        check_content(image.data)
        # Blank planes are padding, not dark tissue, so the atlas may reach into them.
        box = bounding_box(image.data > 0, image.grid.spacing)
        filled = image.grid.crop(box)
        small = filled.coarser(STEP_MM)
        values = image.intensities(box)
        scan = resize(values, small.shape)
        given = Image.open(lesion_file).mask_on(filled) if lesion_file else None
        lesion = None if given is None else resize(given, small.shape)
        warp = register_atlas(scan, small, atlas, t1w=t1w, excluded=lesion)
        if (fit := AtlasFit.measure(scan, small, atlas, warp, lesion)).blanked:
            # Taken for the dark around the brain, the blank has squeezed the atlas.
            lesion = np.maximum(scan == 0, 0 if lesion is None else lesion, dtype=np.float32)
            warp = register_atlas(scan, small, atlas, t1w=t1w, excluded=lesion)
            fit = AtlasFit.measure(scan, small, atlas, warp, lesion)
        flags = check_registration(fit, contrast, None if self.inputs.priors else name)

        forward, backward = folder / "to_template.h5", folder / "from_template.h5"
        fine = warp
        if self.inputs.fine:
            fine = follow_gyri(scan, small, atlas, warp, t1w=t1w, excluded=lesion)
            fine = follow_nuclei(values, filled, atlas, fine, t1w=t1w, excluded=given)
        _, priors = together(
            lambda: write_transforms(fine, forward, backward),
            lambda: self._priors(atlas, warp, fine, small, folder) if self.inputs.priors else None,
        )
        return {
            "priors_file": priors,
            "registration": Registration(
                template=name,
                to_template=str(forward),
                from_template=str(backward),
            ),
            "flags": flags,
        }

    def _priors(self, atlas: Atlas, warp: Warp, fine: Warp, grid: Grid, folder: Path) -> str:
        """The maps follow the smooth warp, so that the mask and the field are the same without
        the fine one.
        """
        assert atlas.tissues is not None
        scope = warp.to_scan(atlas.scope, atlas.grid, grid) > 0
        near = grid.crop(bounding_box(scope, grid.spacing, _MARGIN_MM))
        carried = warp.to_scan(np.concatenate([atlas.tissues, atlas.brain[None]]), atlas.grid, near)
        maps: dict[str, Any] = dict(zip((*TISSUES, "brain"), carried, strict=True))
        if split_space(self.inputs.template)[0] != DEFAULT_TEMPLATE:
            ours = load_atlas(None, tissues=False)
            onward = register_atlas(atlas.image, atlas.grid, ours)
            onward = follow_gyri(atlas.image, atlas.grid, ours, onward)
            warp, fine = warp.then(onward), fine.then(onward)
        inside = maps["brain"] > 0
        there = load_head_atlas().at(in_mask(warp.places(near), inside))
        nuclei = on_grid(there.expected(among(*NUCLEI))[0], inside)
        # Widened, since the smooth warp may miss their borders by a voxel.
        maps["nuclei"] = np.minimum(2 * smooth(nuclei, near.spacing, 1.5), 1)
        return write_priors(maps, near, fine, folder / "priors.nii")


class _AlignInputs(Inputs):
    in_files = InputMultiObject(File(exists=True), mandatory=True, desc="channels of one head")
    mask_file = File(exists=True, mandatory=True, desc="the brain in the first channel")
    lesion_file = File(exists=True, desc="voxels of the first channel to leave out")


class _AlignOutputs(TraitedSpec):
    alignments = traits.List(desc="for each channel, the matrix from the first's world to its own")
    flags = traits.List(traits.Str, desc="doubts about the result")


class AlignChannels(Interface):
    """Align each further channel rigidly with the first, by mutual information."""

    input_spec = _AlignInputs
    output_spec = _AlignOutputs

    def _run(self, folder: Path) -> dict[str, Any]:
        first, *others = (Image.open(path) for path in self.inputs.in_files)
        fixed, brain = first.intensities(), read_mask(self.inputs.mask_file, first.grid)
        lesion_file = self._optional("lesion_file")
        lesion = Image.open(lesion_file).mask_on(first.grid) if lesion_file else None
        alignments, flags = [np.eye(4)], []
        for image in others:
            matrix, shared = align_rigidly(
                fixed, first.grid, brain, image.intensities(), image.grid, lesion
            )
            alignments.append(matrix)
            flags += check_alignment(shared, image.stem)
        return {"alignments": [matrix.tolist() for matrix in alignments], "flags": flags}
