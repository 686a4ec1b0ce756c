"""Add the doubts of stages that run after the metrics were measured."""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import TraitedSpec, traits

from ..base import Inputs, Interface


class _LateFlagsInputs(Inputs):
    results = traits.List(traits.Dict, minlen=1, mandatory=True, desc="each method's MethodResult")
    flags = traits.List(traits.Str, desc="the later stages' doubts")


class _LateFlagsOutputs(TraitedSpec):
    out = traits.List(traits.Dict, desc="the results, with those flags on the first")
    metrics = traits.Dict(desc="the first result's")


class LateFlags(Interface):
    """Only the first method's results go on to the templates. Codes that it has are left out."""

    input_spec = _LateFlagsInputs
    output_spec = _LateFlagsOutputs

    def _run(self, folder: Path) -> dict[str, Any]:
        first, *others = map(dict, self.inputs.results)
        flags = list(first.get("metrics", first)["flags"])
        known = {flag.partition(":")[0] for flag in flags}
        later = self._optional("flags") or []
        flags += [flag for flag in later if flag.partition(":")[0] not in known]
        first["flags"] = flags
        if "metrics" in first:
            first["metrics"] = {**first["metrics"], "flags": flags}
        return {"out": [first, *others], "metrics": first.get("metrics")}
