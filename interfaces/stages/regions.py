"""Measure the tissues in each region of a parcellation."""

from pathlib import Path
from typing import Any

import numpy as np
from nipype.interfaces.base import File, TraitedSpec, traits

from ...algorithms.core.volume import GM, WM, Array
from ...algorithms.measures import morphometry
from ...stages.atlases.parcellations import Parcellation, ParcellationFiles
from ...stages.files.tables import table_text
from ...stages.images.image import Image
from ...stages.images.transforms import read_from_template, read_to_template
from ..base import Inputs, Interface
from ..results import RegionsResult

_LEAST_SEEN = 0.98  # of a region; with less in the scan, its volume would mislead


class _RegionsInputs(Inputs):
    probseg_files = traits.List(File(exists=True), mandatory=True, desc="GM, WM and CSF")
    labels_file = File(exists=True, mandatory=True, desc="the regions, in a template's space")
    table_file = File(exists=True, mandatory=True, desc="a TSV with their `index` and `name`")
    registration = traits.Dict(mandatory=True, desc="from AtlasRegistration to that template")
    atlas = traits.Str("atlas-regions", usedefault=True, desc="its entities, for file names")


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
        volumes = zip(atlas.names.items(), self._measure(atlas).tolist(), strict=True)
        rows = [
            (*region, *(None if np.isnan(v) else f"{v:.4f}" for v in ml)) for region, ml in volumes
        ]
        table = folder / "volumes.tsv"
        table.write_text(table_text([("index", "name", "gm_ml", "wm_ml"), *rows]), encoding="utf-8")
        result = RegionsResult(
            atlas=files.name, template=files.template, checksum=files.checksum, volumes=str(table)
        )
        return {"result": result}

    def _measure(self, atlas: Parcellation) -> Array:
        """(regions, 2) ml; NaN for a region that the scan cuts off, or that the atlas lacks."""
        images = [Image.open(path) for path in self.inputs.probseg_files]
        view = morphometry.covered(np.sum([image.data for image in images], 0), images[0].grid)
        fractions = np.stack([images[tissue].on(view) for tissue in (GM, WM)])
        del images
        registration, count = self.inputs.registration, len(atlas.names) + 1

        mapping = read_from_template(registration["from_template"], morphometry.subdivided(view))
        regions = morphometry.nearest_labels(atlas.regions, atlas.grid, *mapping)
        volumes = morphometry.regional_ml(fractions, regions, view, count)

        mapping = read_to_template(registration["to_template"], atlas.grid)
        seen = morphometry.shares_within(view, atlas.regions, *mapping, count)
        return np.where(seen >= _LEAST_SEEN, volumes, np.nan).T[1:]
