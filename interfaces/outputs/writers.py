"""Give the workflow's results their BIDS names and sidecars."""

import base64
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from isal import igzip
from nipype.interfaces.base import File, TraitedSpec, traits

from ...algorithms.core.threads import in_parallel
from ...algorithms.core.volume import TISSUES
from ...stages.atlases.templates import NATIVE
from ...stages.correction import FitRecord
from ...stages.files.atomic import open_atomically, write_atomically
from ...stages.files.entities import stem
from ...stages.images.handover import kept
from ...stages.images.transforms import channel_transforms
from ..base import Inputs, Interface
from ..results import MethodResult, RegionsResult, Registration
from .names import CHANNEL_TRANSFORM, OUTPUTS, REGIONS, Destination, mask_key
from .records import write_json
from .replacement import begin_replacement, commit_replacement, staged

_CHUNK_BYTES = 2**20
_TEMPLATEFLOW = "https://github.com/templateflow"
_Content = str | bytes | dict[str, Any]  # a file to copy, or the bytes or the JSON to write
OutputFile = tuple[Path, _Content]


class _WriteInputs(Inputs):
    destination = traits.Instance(Destination, mandatory=True)
    channels = traits.List(traits.Str, mandatory=True, desc="each channel's suffix")
    sources = traits.List(traits.Str, desc="the URI of each channel, then of each mask")
    provenance = traits.Dict(desc="what the results are made from, for the record")
    brain_mask = File(exists=True, mandatory=True)
    skull_strip = traits.Str(mandatory=True, desc="how the mask was made")
    results = traits.List(traits.Dict, mandatory=True, desc="a MethodResult for each method")
    registration = traits.Dict(desc="the atlas's Registration")
    alignments = traits.List(desc="from AlignChannels")
    spaces = traits.List(traits.Dict, desc="a SpaceResult for each output space")
    regions = traits.List(traits.Dict, desc="a RegionsResult for each atlas")


class RecordOutputs(TraitedSpec):
    record = traits.Dict(desc="the scan's record")


class WriteDerivatives(Interface):
    """Stage a scan's images, transforms and metrics, leaving any earlier results as they are."""

    input_spec = _WriteInputs
    output_spec = RecordOutputs
    _always_run = True

    def _run(self, folder: Path) -> dict[str, Any]:
        destination, results = self.inputs.destination, self.inputs.results
        contents = dict(self._files())
        files = list(contents)
        if "metrics" in results[0]:
            files += [
                destination.section,
                destination.thumbnail if destination.subject else destination.page,
            ]
        record = {
            **self.inputs.provenance,
            "flags": {result["fit"]["method"]: _flags(result) for result in results},
            "files": sorted({path.relative_to(destination.root).as_posix() for path in files}),
        }
        begin_replacement(destination, record)
        in_parallel(
            lambda file: stage_file(*file), sorted(contents.items(), key=_bytes, reverse=True)
        )
        return {"record": record}

    def _files(self) -> Iterator[OutputFile]:
        first, *others = self.inputs.results
        mask = {mask_key(self.inputs.channels[0]): self.inputs.brain_mask}
        yield from self._rows(first | mask, first["fit"], {})
        for result in others:
            yield from self._rows(result, result["fit"], {}, method=result["fit"]["method"])
        if registration := self._optional("registration"):
            yield from self._transforms(registration)
        alignments = self._optional("alignments") or []
        for name, text in channel_transforms(self.inputs.channels, alignments).items():
            yield self.inputs.destination.file(name, CHANNEL_TRANSFORM), text.encode()
        for space in self._optional("spaces") or []:
            template, resolution = space["registration"]["template"], space["resolution"]
            label = f"space-{_label(template)}"
            grid = {"SpatialReference": f"{_TEMPLATEFLOW}/tpl-{template.partition(':')[0]}"}
            if resolution:
                label += f"_res-{resolution}"
                grid["Resolution"] = _resolution(template, resolution)
            yield from self._rows(space, first["fit"], grid, space=label)
            yield from self._transforms(space["registration"])
        for regions in self._optional("regions") or []:
            yield from self._regions(regions, first["fit"])

    def _rows(
        self, result: dict[str, Any], fit: FitRecord, grid: dict[str, str], **name: str
    ) -> Iterator[OutputFile]:
        """The files of each row of `OUTPUTS` that a method's or a space's result has."""
        for key in filter(result.get, OUTPUTS):
            row, value = OUTPUTS[key], result[key]
            items = {"channel": self.inputs.channels, "tissue": TISSUES, "": [""]}[row.per]
            for index, source in enumerate(value if isinstance(value, list) else [value]):
                path = self.inputs.destination.output(key, items[index], **name)
                yield path, source
                if row.description:
                    sidecar = self._sidecar(key, fit, index if row.per == "channel" else 0)
                    yield path.with_name(f"{stem(path).removesuffix('.tsv')}.json"), sidecar | grid

    def _sidecar(self, key: str, fit: FitRecord, channel: int) -> dict[str, Any]:
        sources, row = list(self.inputs.sources), OUTPUTS[key]
        sources.insert(0, sources.pop(channel))
        sidecar = {"Description": row.description, "Sources": sources}
        sidecar |= {"SpatialReference": sources[0], **row.sidecar}
        if key == mask_key(self.inputs.channels[0]):
            return sidecar | {"Method": self.inputs.skull_strip}
        if key == "preproc":  # unshade never removes the skull from an image
            sidecar["SkullStripped"] = self.inputs.skull_strip == "stripped"
        if self.inputs.results[0].get("metrics", {}).get(f"edited_{key}_voxels"):
            sidecar["Manual"] = True
        offsets = self.inputs.results[0].get("offsets")
        if key in ("preproc", "biasfield") and offsets and offsets[channel]:
            sidecar["IntensityOffset"] = offsets[channel]
        return sidecar | {
            "Method": fit["method"],
            "MethodParameters": fit["parameters"],
            "EstimatedParameters": fit["chosen"],
        }

    def _regions(self, regions: RegionsResult, fit: FitRecord) -> Iterator[OutputFile]:
        path = self.inputs.destination.file(regions["atlas"], REGIONS.ending)
        sidecar = {
            "Description": REGIONS.description,
            "Sources": list(self.inputs.sources),
            "Method": fit["method"],
            "AtlasSpace": regions["template"],
            "AtlasChecksum": regions["checksum"],
            "CortexFilled": regions.get("filled", False),
        }
        if "warning" in regions:
            sidecar["Warning"] = regions["warning"]
        yield path, regions["volumes"]
        yield path.with_suffix(".json"), sidecar | REGIONS.sidecar

    def _transforms(self, registration: Registration) -> Iterator[OutputFile]:
        template, scan = _label(registration["template"]), self.inputs.channels[0]
        for name, source in (
            (f"from-{scan}_to-{template}", registration["to_template"]),
            (f"from-{template}_to-{scan}", registration["from_template"]),
        ):
            yield self.inputs.destination.file(name, "mode-image_xfm.h5"), source


def _label(template: str) -> str:
    """ "MNIInfant+2", because BIDS keeps the `cohort` entity for the templates' own files."""
    return template.replace(":cohort-", "+")


def _resolution(template: str, resolution: str) -> str:
    if resolution == NATIVE:
        return f"The source's voxel size, in the field of view of {template}"
    return f"The grid of TemplateFlow's {template} at res-{resolution}"


def _flags(result: MethodResult) -> list[str]:
    return list(result.get("metrics", result)["flags"])


def _bytes(file: OutputFile) -> int:
    return Path(file[1]).stat().st_size if isinstance(file[1], str) else 0


def stage_file(path: Path, content: _Content) -> None:
    if isinstance(content, bytes):
        write_atomically(staged(path), content)
        return
    if isinstance(content, dict):
        write_json(staged(path), content)
        return
    with open_atomically(staged(path)) as file:
        if path.suffix != ".gz":
            file.writelines(_chunks(Path(content)))
        else:  # with no name or time in the header, equal images give equal files
            with igzip.IGzipFile("", "wb", 2, file, mtime=0) as zipped:
                zipped.writelines(_chunks(Path(content)))


def _chunks(path: Path) -> Iterator[bytes]:
    """Cut alike whether the voxels are in the file or in memory, so that they are zipped alike."""
    voxels = kept(path)
    rest = memoryview(b"" if voxels is None else voxels.reshape(-1).view("u1").data)
    with path.open("rb") as file:
        while True:
            start = file.read(_CHUNK_BYTES)
            end, rest = rest[: _CHUNK_BYTES - len(start)], rest[_CHUNK_BYTES - len(start) :]
            if not (chunk := start + end):
                return
            yield chunk


class _FinishInputs(Inputs):
    destination = traits.Instance(Destination, mandatory=True)
    record = traits.Dict(mandatory=True, desc="from WriteDerivatives")
    section = File(exists=True, desc="the scan's part of its subject's page")
    report = File(exists=True, desc="the scan's own page, which is kept outside BIDS")


class FinishDerivatives(Interface):
    """Stage the report, and put all the staged files in the place of any earlier results."""

    input_spec = _FinishInputs
    output_spec = RecordOutputs
    _always_run = True

    def _run(self, folder: Path) -> dict[str, Any]:
        destination, record = self.inputs.destination, dict(self.inputs.record)
        if section := self._optional("section"):
            write_atomically(staged(destination.section), stored := Path(section).read_bytes())
            content = json.loads(stored)
            if not destination.subject:
                write_atomically(staged(destination.page), Path(self.inputs.report).read_bytes())
            elif "thumbnail" in content:  # a scan's, which the gallery loads when it needs it
                picture = base64.b64decode(content["thumbnail"].partition(",")[2])
                write_atomically(staged(destination.thumbnail), picture)
            record["section"] = destination.section.relative_to(destination.root).as_posix()
            if recipe := content.get("recipe"):
                record["recipe"] = recipe
        commit_replacement(destination, record)
        return {"record": record}
