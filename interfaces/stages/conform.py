"""Where images enter: each is checked once, and unpacked for the stages that follow."""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, InputMultiObject, TraitedSpec, traits

from ...algorithms.core.volume import UnusableImageError
from ...algorithms.preparation.repair import check_content
from ...algorithms.preparation.zero_level import rezeroed
from ...stages.errors import RefusalError
from ...stages.images.headers import read_header
from ...stages.images.image import Image
from ...stages.quality.flags import flag
from ..base import Inputs, Interface


class _ConformInputs(Inputs):
    in_file = File(exists=True, mandatory=True, desc="the first channel")
    channel_files = InputMultiObject(File(exists=True), desc="further channels")
    contrasts = traits.List(traits.Str, desc="every channel's BIDS suffix, to check their number")
    memory_gb = traits.Float(nohash=True, desc="refuse an image that would need more")


class _ConformOutputs(TraitedSpec):
    out_file = File(exists=True, desc="the first channel, as 3-D uncompressed float32")
    out_files = traits.List(File(exists=True), desc="every channel")
    offsets = traits.List(traits.Float, desc="what was subtracted from each channel; usually 0")
    flags = traits.List(traits.Str, desc="doubts about the headers and the stored values")


class Conform(Interface):
    """Refuse what is no 3-D image, and rewrite the rest on its own grid and scale, from zero."""

    input_spec = _ConformInputs
    output_spec = _ConformOutputs

    def _run(self, folder: Path) -> dict[str, Any]:
        paths = [self.inputs.in_file, *(self._optional("channel_files") or [])]
        if (contrasts := self._optional("contrasts")) and len(contrasts) != len(paths):
            raise UnusableImageError(
                f"the channels are {', '.join(contrasts)}, but {len(paths)} images were given; "
                "give one for each"
            )
        headers = [read_header(path, self._optional("memory_gb")) for path in paths]
        files, offsets = [], []
        flags = list(dict.fromkeys(doubt for header in headers for doubt in header.flags))
        for index, header in enumerate(headers):
            image = Image(header)
            found = rezeroed(image.data)
            try:
                check_content(found.values)
            except UnusableImageError as error:
                raise RefusalError.of(header.path, str(error)) from None
            # The name is kept for later messages, so each channel has its own folder.
            (folder / str(index)).mkdir(exist_ok=True)
            files.append(image.save_like(found.values, folder / str(index) / f"{image.stem}.nii"))
            offsets.append(found.offset)
            flags += [flag("overflow", image.stem)] if found.overflowed else []
        return {"out_file": files[0], "out_files": files, "offsets": offsets, "flags": flags}
