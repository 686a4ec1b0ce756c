"""The Nipype interface that draws one scan's report."""

from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
from nipype.interfaces.base import File, InputMultiObject, TraitedSpec, traits

from ... import __version__  # pyright: ignore[reportMissingImports]
from ...algorithms.core.threads import together
from ...stages.images.image import Image
from ..base import Inputs, Interface
from .boilerplate import recipe
from .drawing import Drawing
from .stored import write_section
from .subject import subject_page


class _ScanReportInputs(Inputs):
    in_files = InputMultiObject(File(exists=True), mandatory=True, desc="the uncorrected channels")
    channels = traits.List(traits.Str, mandatory=True, desc="each channel's contrast")
    alignments = traits.List(desc="each channel's 4×4 matrix from the first one's world to its own")
    brain_mask = File(exists=True, mandatory=True, desc="on the first channel's grid")
    skull_strip = traits.Str(mandatory=True, desc="how the mask was really made")
    priors = File(exists=True, desc="atlas priors, from AtlasRegistration")
    registration = traits.Dict(desc="the atlas's Registration")
    results = traits.List(traits.Dict, minlen=1, mandatory=True, desc="each method's MethodResult")
    output_spaces = traits.List(traits.Str, desc="templates that the results are resampled to")
    modulate = traits.Bool(False, usedefault=True, desc="whether modulated maps are written")
    atlases = traits.List(traits.Str, desc="the names of the parcellations that are measured")
    fill_cortex = traits.Bool(False, usedefault=True, desc="whether they fill the cortex")
    page = traits.Bool(True, usedefault=True, desc="whether `report` is wanted beside `section`")


class _ScanReportOutputs(TraitedSpec):
    report = File(exists=True, desc="a page for this scan alone")
    section = File(exists=True, desc="all that a subject's page needs of this scan, as JSON")


class ScanReport(Interface):
    """Draw the pictures and plots by which a reader judges one scan."""

    input_spec = _ScanReportInputs
    output_spec = _ScanReportOutputs

    def _run(self, folder: Path) -> dict[str, Any]:
        in_files, results = self.inputs.in_files, self.inputs.results
        drawing = Drawing(self.inputs.brain_mask, self._optional("priors"), len(in_files))
        together(
            lambda: drawing.add_method(in_files[0], results[0]),
            lambda: drawing.add_cortex(results[0]),
            lambda: self._draw_the_rest(drawing),
        )

        scan = Image.open(in_files[0])
        section, report = folder / "section.json", folder / "report.html"
        content = {
            "name": scan.stem,
            "shape": scan.header.grid.shape,
            "spacing": scan.header.grid.spacing,
            "settings": self._settings(),
            "results": [{"fit": each["fit"], "metrics": each["metrics"]} for each in results],
            "unmeasured": results[0].get("unmeasured", {}),
            **drawing.content(),
        }
        write_section(content | {"recipe": recipe(content)}, section)
        if self.inputs.page:
            report.write_text(subject_page(scan.stem, [section], {}), encoding="utf-8")
        return {"report": str(report) if self.inputs.page else None, "section": str(section)}

    def _draw_the_rest(self, drawing: Drawing) -> None:
        count, results = len(self.inputs.in_files), self.inputs.results
        drawing.add_mask()
        drawing.add_atlas()
        if labels := results[0].get("aparcaseg") or results[0].get("aseg"):
            drawing.add_labels(labels)
        if cavity := results[0].get("icv_mask"):
            drawing.add_cavity(cavity)
        if misfit := results[0].get("misfit"):
            drawing.add_misfit(misfit)
        alignments = self._optional("alignments") or [np.eye(4)] * count
        for index in range(1, count):
            drawing.add_channel(index, results[0]["preproc"][index], np.array(alignments[index]))
        if len(results) > 1:
            drawing.add_comparison(results)

    def _settings(self) -> dict[str, Any]:
        return {
            "version": __version__,
            "nipype": version("nipype"),
            "channels": list(self.inputs.channels),
            "skull_strip": self.inputs.skull_strip,
            "atlas": (self._optional("registration") or {}).get("template"),
            "output_spaces": list(self._optional("output_spaces") or []),
            "modulate": self.inputs.modulate,
            "atlases": list(self._optional("atlases") or []),
            "fill_cortex": self.inputs.fill_cortex,
        }
