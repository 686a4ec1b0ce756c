"""The inside of the skull, and the volumes of the structures and the WM lesions."""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, TraitedSpec, traits

from ...stages.errors import RefusalError
from ...stages.images.image import Image
from ...stages.labelling import label
from ...stages.volumes import aseg_table, measure_volumes
from ..base import Interface, save_all
from ..results import AnatomyResult
from .inputs import CorrectedBrainInputs, load_brain, load_images, load_priors
from .segmentation import STRUCTURES


class _AnatomyInputs(CorrectedBrainInputs):
    mask_file = File(exists=True, mandatory=True, desc="brain mask")
    priors_file = File(exists=True, mandatory=True, desc="from AtlasRegistration")
    probseg_files = traits.List(File(exists=True), mandatory=True, desc="GM, WM and CSF")
    structures = traits.Dict(desc="from Segmentation; leave out for another tool's tissues")


class _AnatomyOutputs(TraitedSpec):
    aseg_file = File(exists=True, desc="the structures, in FreeSurfer's codes")
    wmh_file = File(exists=True, desc="the probability of a WM lesion")
    icv_file = File(exists=True, desc="the inside of the skull, unless the scan is stripped")
    volumes = traits.Dict(desc="in ml, under the metrics' keys; None if it cannot be measured")
    result = traits.Dict(desc="all of these")


class Anatomy(Interface):
    """Measure the structures, the WM lesions and the intracranial volume."""

    input_spec = _AnatomyInputs
    output_spec = _AnatomyOutputs

    def _run(self, folder: Path) -> dict[str, Any]:
        brain, priors = load_brain(self), load_priors(self)
        if not (priors and priors.warp):
            cause = "it lacks the atlas's warp; give warp_file, or run AtlasRegistration again"
            raise RefusalError.of(self.inputs.priors_file, cause)
        fields, probseg = load_images(self, "field_files"), load_images(self, "probseg_files")
        stem = brain.head.image.stem
        files = self._optional("structures") or {}
        if not files.keys() >= {*STRUCTURES}:  # the tissues came from elsewhere
            found = label(brain, priors, fields, probseg)
            missing = {name: getattr(found, name) for name in STRUCTURES if name not in files}
            files = files | save_all(missing, folder, stem)
        aseg, wmh = files["aseg"], files["wmh"]
        volumes = measure_volumes(brain, priors, *(Image.open(files[name]) for name in STRUCTURES))

        (table := folder / "aseg.tsv").write_text(aseg_table())
        result = AnatomyResult(
            aseg=aseg,
            wmh=wmh,
            aseg_table=str(table),
            volumes=volumes.ml,
            unmeasured=volumes.unmeasured,
            flags=volumes.flags,
        )
        if volumes.icv_mask:
            result["icv_mask"] = volumes.icv_mask.save(folder / f"{stem}_icv.nii")
        return {
            "aseg_file": aseg,
            "wmh_file": wmh,
            "icv_file": result.get("icv_mask"),
            "volumes": volumes.ml,
            "result": result,
        }
