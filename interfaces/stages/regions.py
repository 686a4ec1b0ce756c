"""Measure the tissues in each region of a parcellation."""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, TraitedSpec, traits

from ...stages.atlases.parcellations import Parcellation, ParcellationFiles
from ...stages.atlases.region_names import doubt_about
from ...stages.images.transforms import read_warp
from ...stages.spaces import regional_volumes
from ..base import Inputs, Interface
from ..results import RegionsResult
from .inputs import load_image, load_images


class _RegionsInputs(Inputs):
    probseg_files = traits.List(File(exists=True), mandatory=True, desc="GM, WM and CSF")
    labels_file = File(exists=True, mandatory=True, desc="the regions, in a template's space")
    table_file = File(exists=True, mandatory=True, desc="a TSV with their `index` and `name`")
    registration = traits.Dict(mandatory=True, desc="from AtlasRegistration to that template")
    atlas = traits.Str("atlas-regions", usedefault=True, desc="its entities, for file names")
    aseg_file = File(exists=True, desc="the structures, if the regions are to fill the cortex")


class _RegionsOutputs(TraitedSpec):
    result = traits.Dict(desc="the TSV file `volumes`, and the `atlas`, `template` and `checksum`")


class RegionalVolumes(Interface):
    """Carry a parcellation onto the scan, and sum the fractions of GM and WM in each region."""

    input_spec = _RegionsInputs
    output_spec = _RegionsOutputs

    def _run(self, folder: Path) -> dict[str, Any]:
        given = self.inputs
        paths = Path(given.labels_file), Path(given.table_file)
        files = ParcellationFiles(given.atlas, given.registration["template"], *paths)
        atlas = Parcellation.read(*paths)
        there, back = (read_warp(given.registration[f"{way}_template"]) for way in ("to", "from"))
        aseg = load_image(self, "aseg_file")
        text = regional_volumes(load_images(self, "probseg_files"), atlas, there, back, aseg)
        (table := folder / "volumes.tsv").write_text(text, encoding="utf-8")
        result = RegionsResult(
            atlas=files.name, template=files.template, checksum=files.checksum, volumes=str(table)
        )
        if doubt := doubt_about(atlas.names.values()):
            result["warning"] = doubt
        if aseg:
            result["filled"] = True
        return {"result": result}
