"""Name and stage the files that `--longitudinal` adds for one person."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from nipype.interfaces.base import traits

from ...algorithms.core.threads import in_parallel
from ...stages.change.columns import CHANGES, LESIONS
from ...stages.files.entities import stem
from ...stages.files.tables import table_text
from ..base import Inputs, Interface
from .names import PERSON_OUTPUTS, Destination, PersonDestination
from .replacement import begin_replacement
from .writers import OutputFile, RecordOutputs, stage_file

_CODES = [("index", "name"), (1, "new or grown"), (2, "shrunk or gone")]


class _WriteChangeInputs(Inputs):
    destination = traits.Instance(PersonDestination, mandatory=True)
    scans = traits.Dict(mandatory=True, desc="each session's Destination, by its label")
    provenance = traits.Dict(desc="what the results are made from, for the record")
    result = traits.Dict(mandatory=True, desc="the ChangeResult")


class WriteChange(Interface):
    """Stage all of a person's files, so that they replace the earlier ones as a whole."""

    input_spec = _WriteChangeInputs
    output_spec = RecordOutputs
    _always_run = True

    def _run(self, folder: Path) -> dict[str, Any]:
        destination, contents = self.inputs.destination, dict(self._files(folder))
        files = (path.relative_to(destination.root) for path in (*contents, destination.section))
        flags = (flag for step in self.inputs.result["steps"] for flag in step["flags"])
        record = {
            **self.inputs.provenance,
            "flags": {"change": list(dict.fromkeys(flags))},
            "files": sorted(path.as_posix() for path in files),
        }
        begin_replacement(destination, record)
        in_parallel(lambda file: stage_file(*file), contents.items())
        return {"record": record}

    def _files(self, folder: Path) -> Iterator[OutputFile]:
        result, person = self.inputs.result, self.inputs.destination
        template = person.change_file("template").relative_to(person.root).as_posix()
        (codes := folder / "codes.tsv").write_text(table_text(_CODES))
        more = {"changes": CHANGES, "lesions": LESIONS, "template": {"SkullStripped": False}}
        more["growth"] = {"Units": "%", "SpatialReference": f"bids::{template}"}
        yield from self._rows(person, result, more)
        for label, found in result["sessions"].items():
            scan: Destination = self.inputs.scans[label]
            yield from self._rows(scan, found, more)
            if "changed_lesions" in found:
                yield scan.change_file("lesion_codes"), str(codes)

    def _rows(
        self, destination: Destination, found: dict[str, Any], more: dict[str, Any]
    ) -> Iterator[OutputFile]:
        for key in filter(found.get, PERSON_OUTPUTS):
            yield (path := destination.change_file(key)), found[key]
            if description := PERSON_OUTPUTS[key].description:
                sidecar = {"Description": description, "Sources": self.inputs.provenance["sources"]}
                name = stem(path).removesuffix(".tsv")
                yield path.with_name(f"{name}.json"), sidecar | more.get(key, {})
