"""Where images enter: each is checked once, and unpacked for the stages that follow."""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, InputMultiObject, TraitedSpec, traits

from ...stages.head import UNSTATED, Head
from ..base import Inputs, Interface


class _ConformInputs(Inputs):
    in_file = File(exists=True, mandatory=True, desc="the first channel")
    channel_files = InputMultiObject(File(exists=True), desc="further channels")
    contrasts = traits.List(traits.Str, desc="every channel's BIDS suffix, to check their number")
    inversion_file = File(exists=True, desc="the second inversion, to darken the air of a UNIT1")
    series = traits.Bool(False, usedefault=True, desc="let a lone channel be a 4-D series")
    memory_gb = traits.Float(nohash=True, desc="refuse an image that would need more")


class _ConformOutputs(TraitedSpec):
    out_file = File(exists=True, desc="the first channel, as 3-D uncompressed float32")
    out_files = traits.List(File(exists=True), desc="every channel")
    series_file = File(exists=True, desc="the input, if it is a series; `out_file` stands for it")
    offsets = traits.List(traits.Float, desc="what was subtracted from each channel; usually 0")
    flags = traits.List(traits.Str, desc="doubts about the headers and the stored values")


class Conform(Interface):
    """Refuse what is no 3-D image, and rewrite the rest on its own grid and scale, from zero."""

    input_spec = _ConformInputs
    output_spec = _ConformOutputs

    def _run(self, folder: Path) -> dict[str, Any]:
        paths = [self.inputs.in_file, *(self._optional("channel_files") or [])]
        head = Head.of(
            paths,
            self._optional("contrasts") or [UNSTATED] * len(paths),
            series=self.inputs.series,
            inversion=self._optional("inversion_file"),
            memory_gb=self._optional("memory_gb"),
        )
        files = []
        for index, image in enumerate(head.images):
            # The name is kept for later messages, so each channel has its own folder.
            (folder / str(index)).mkdir(exist_ok=True)
            files.append(image.save(folder / str(index) / f"{image.stem}.nii"))
        return {
            "out_file": files[0],
            "out_files": files,
            "series_file": str(folder / paths[0]) if head.series else None,
            "offsets": head.offsets,
            "flags": head.flags,
        }
