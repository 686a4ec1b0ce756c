"""Put together what the stages have found of one method."""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, InputMultiObject, TraitedSpec, traits

from ...stages.quality.flags import merged
from ..base import Inputs, Interface

# The key in a `MethodResult` of each input that is passed on as it is.
_PASSED = {
    "fit": "fit",
    "preproc": "corrected_files",
    "biasfield": "field_files",
    "dseg": "dseg_file",
    "probseg": "probseg_files",
}


class _CollectInputs(Inputs):
    fit = traits.Dict(desc="the correction's record")
    corrected_files = InputMultiObject(File(exists=True))
    field_files = InputMultiObject(File(exists=True))
    dseg_file = File(exists=True)
    probseg_files = traits.List(File(exists=True), desc="GM, WM and CSF")
    offsets = traits.List(traits.Float, desc="from Conform")
    flags = traits.List(traits.Str, desc="the doubts of the stages that give no part")
    parts = InputMultiObject(traits.Dict, desc="some keys of a MethodResult from each stage")


class _CollectOutputs(TraitedSpec):
    result = traits.Dict(desc="the MethodResult, for the report and the writers")
    metrics = traits.Dict(desc="its metrics, with all the flags")
    preproc = File(exists=True, desc="the first channel's")
    biasfield = File(exists=True, desc="the first channel's")


class Collect(Interface):
    """The parts' `metrics`, `volumes`, `unmeasured` and `flags` add up. It computes nothing."""

    input_spec = _CollectInputs
    output_spec = _CollectOutputs

    def _run(self, folder: Path) -> dict[str, Any]:
        return collected(self, self._optional("parts") or [])


def collected(interface: Interface, parts: list[dict[str, Any]]) -> dict[str, Any]:
    """The outputs of `Collect`, for any interface that has its inputs."""
    result, metrics, unmeasured = {}, {}, {}
    for part in parts:
        result |= {key: value for key, value in part.items() if value and key != "volumes"}
        metrics |= part.get("metrics", {}) | part.get("volumes", {})
        unmeasured |= part.get("unmeasured", {})
    for key, name in _PASSED.items():
        if (value := interface._optional(name)) is not None:
            result[key] = list(value) if isinstance(value, list) else value
    if any(offsets := interface._optional("offsets") or []):
        result["offsets"] = list(offsets)
    flags = (part.get("flags", []) for part in parts)
    result["flags"] = merged(interface._optional("flags") or [], *flags)
    if any("unmeasured" in part for part in parts):
        result["unmeasured"] = unmeasured
    if metrics:
        metrics.pop("flags", None)
        result["metrics"] = metrics | {"flags": result["flags"]}
    firsts = {key: result[key][0] for key in ("preproc", "biasfield") if key in result}
    return {"result": result, "metrics": result.get("metrics"), **firsts}
