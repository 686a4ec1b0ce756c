"""Register a template to a scan, and further channels to the first."""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, TraitedSpec, traits

from ...algorithms.core.threads import together
from ...stages.atlases.templates import DEFAULT_TEMPLATE
from ...stages.images.image import Image
from ...stages.images.transforms import write_transforms, write_warp
from ...stages.registration import align, register
from ..base import Inputs, Interface
from ..results import Registration
from .inputs import ChannelInputs, load_head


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
        "2 mm grid in the scan's world; its header holds a copy of the warp",
    )
    warp_file = File(exists=True, desc="the warp onto the head atlas, as an ITK composite file")
    registration = traits.Dict(desc="the `template`, and ITK files `to_template`, `from_template`")
    flags = traits.List(traits.Str, desc="doubts about the result")


class AtlasRegistration(Interface):
    """Search for the head, then fit a template to it, affinely and then nonrigidly."""

    input_spec = _RegistrationInputs
    output_spec = _RegistrationOutputs

    def _run(self, folder: Path) -> dict[str, Any]:
        given = self.inputs
        pose = register(load_head(self), given.template, priors=given.priors, fine=given.fine)
        forward, backward = folder / "to_template.h5", folder / "from_template.h5"
        priors = pose.priors
        _, priors_file, warp_file = together(
            lambda: write_transforms(pose.warp, forward, backward),
            lambda: priors and priors.save(folder / "priors.nii"),
            lambda: priors and priors.warp and write_warp(priors.warp, folder / "warp.h5"),
        )
        return {
            "priors_file": priors_file,
            "warp_file": warp_file,
            "registration": Registration(
                template=pose.template, to_template=str(forward), from_template=str(backward)
            ),
            "flags": pose.flags,
        }


class _AlignInputs(ChannelInputs):
    mask_file = File(exists=True, mandatory=True, desc="the brain in the first channel")


class _AlignOutputs(TraitedSpec):
    alignments = traits.List(desc="for each channel, the matrix from the first's world to its own")
    flags = traits.List(traits.Str, desc="doubts about the result")


class AlignChannels(Interface):
    """Align each further channel rigidly with the first, by mutual information."""

    input_spec = _AlignInputs
    output_spec = _AlignOutputs

    def _run(self, folder: Path) -> dict[str, Any]:
        found = align(load_head(self), Image.open(self.inputs.mask_file))
        return {"alignments": [matrix.tolist() for matrix in found.matrices], "flags": found.flags}
