"""The cortex's parcels, and their volume, area and thickness."""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, TraitedSpec, traits

from ...stages.cortex import aparcaseg_table, cortex_table, measure_cortex
from ...stages.images.image import Image
from ...stages.images.transforms import read_warp
from ..base import Inputs, Interface, save_all
from .inputs import load_image, load_images


class _CortexInputs(Inputs):
    in_file = File(exists=True, mandatory=True, desc="the corrected image")
    probseg_files = traits.List(
        File(exists=True), minlen=3, maxlen=3, mandatory=True, desc="GM, WM and CSF"
    )
    aseg_file = File(exists=True, mandatory=True, desc="the structures")
    warp_file = File(exists=True, mandatory=True, desc="from AtlasRegistration")
    lesion_file = File(exists=True, desc="voxels that were left out")
    retyped_file = File(exists=True, desc="voxels whose tissue was edited, from Segmentation")


class _CortexOutputs(TraitedSpec):
    aparcaseg_file = File(exists=True, desc="the structures, with the cortex in the DKT parcels")
    thickness_file = File(exists=True, desc="in mm, unless it cannot be measured in this scan")
    table_file = File(exists=True, desc="a TSV with a row for each parcel and lobe")
    metrics = traits.Dict(desc="the mean thickness and its sides; None if it cannot be measured")
    result = traits.Dict(desc="all of these")


class Cortex(Interface):
    """Divide the cortex into the DKT parcels, and measure their volume, area and thickness."""

    input_spec = _CortexInputs
    output_spec = _CortexOutputs

    def _run(self, folder: Path) -> dict[str, Any]:
        given, probseg = self.inputs, load_images(self, "probseg_files")
        corrected, aseg = Image.open(given.in_file), Image.open(given.aseg_file)
        warp, lesion = read_warp(given.warp_file), load_image(self, "lesion_file")
        retyped = load_image(self, "retyped_file")
        found = measure_cortex(corrected, probseg, aseg, warp, lesion, retyped)

        images = {"aparcaseg": found.aparcaseg, "thickness": found.thickness}
        files = save_all(images, folder, corrected.stem.removesuffix("_corrected"))
        tables = {"aparcaseg_table": aparcaseg_table(), "cortex_table": cortex_table(found.rows)}
        for name, text in tables.items():
            (path := folder / f"{name}.tsv").write_text(text, encoding="utf-8")
            files[name] = str(path)
        return {
            "aparcaseg_file": files["aparcaseg"],
            "thickness_file": files.get("thickness"),
            "table_file": files["cortex_table"],
            "metrics": found.metrics,
            "result": {**files, "metrics": found.metrics, "unmeasured": found.unmeasured},
        }
