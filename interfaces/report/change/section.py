"""The Nipype interface that draws a person's sessions on the same slices."""

from pathlib import Path
from typing import Any

import numpy as np
from nipype.interfaces.base import File, TraitedSpec, traits

from ....algorithms.core.grid import Grid
from ....stages.change.tables import rescanned_people
from ....stages.files.text_files import read_table
from ....stages.images.image import Image
from ...base import Inputs, Interface
from ...results import Session, SessionResult
from .. import layers
from ..mosaic import Mosaic
from ..stored import write_section


class _ChangeReportInputs(Inputs):
    sessions = traits.List(traits.Dict, mandatory=True, desc="as MeasureChange took them")
    result = traits.Dict(mandatory=True, desc="its ChangeResult")


class _ChangeReportOutputs(TraitedSpec):
    section = File(exists=True, desc="all that a subject's page needs of the change, as JSON")


class ChangeReport(Interface):
    """The sessions are aligned affinely, so that flipping between them shows what moved."""

    input_spec = _ChangeReportInputs
    output_spec = _ChangeReportOutputs

    def _run(self, folder: Path) -> dict[str, Any]:
        result, mosaic, drawn = self.inputs.result, None, []
        for session in self.inputs.sessions:
            if found := result["sessions"].get(session["label"]):
                mask = Image.open(session["brain_mask"])
                grid = mask.grid.moved(np.linalg.inv(found["pose"]))
                mosaic = mosaic or Mosaic.around(grid.world(np.argwhere(mask.compact)[::7]))
                drawn.append(_pictures(session, found, mask, grid, mosaic))
        section = {
            "layout": mosaic and mosaic.layout(),
            "sessions": drawn,
            "steps": result["steps"],
            "rows": read_table(Path(result["changes"])),
            "lesions": read_table(Path(result["lesions"])),
            "people": rescanned_people(),
        }
        write_section(section, path := folder / "section.json")
        return {"section": str(path)}


def _pictures(
    session: Session, found: SessionResult, mask: Image, grid: Grid, mosaic: Mosaic
) -> dict[str, Any]:
    """`grid` is the session's own, in the template's world."""
    values = mosaic.sample(Image.open(session["preproc"][0]).data, grid)
    brain = mosaic.sample_labels(mask.labels, grid) > 0
    drawn: dict[str, Any] = {"label": session["label"]}
    drawn["scan"] = layers.grey(values, layers.white_point(values, brain))
    if "growth" in found and "changed_lesions" in found:
        growth = Image.open(found["growth"])
        drawn["growth"] = layers.growth_map(mosaic.sample(growth.data, growth.grid))
        codes = mosaic.sample_labels(Image.open(found["changed_lesions"]).labels, grid)
        drawn["lesions"] = layers.outlines([(codes == 1, layers.ORANGE), (codes == 2, layers.BLUE)])
    return drawn
