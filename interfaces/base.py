"""What all of unshade's interfaces share."""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import BaseInterfaceInputSpec, SimpleInterface, isdefined, traits

from ..algorithms.core.threads import threads
from ..algorithms.core.volume import UnusableImageError
from ..stages.errors import Cause, RefusalError


class Inputs(BaseInterfaceInputSpec):
    num_threads = traits.Int(1, usedefault=True, nohash=True, desc="threads to use")


class Interface(SimpleInterface):
    """Subclasses write `_run`, which returns the outputs by name."""

    inputs: Any
    input_spec: Any
    output_spec: Any

    def _run(self, folder: Path) -> dict[str, Any]:
        raise NotImplementedError

    def _optional(self, name: str) -> Any:
        """An input's value, or None if it was not given."""
        value = getattr(self.inputs, name, None)
        return value if isdefined(value) else None

    def _run_interface(self, runtime: Any) -> Any:
        try:
            try:
                with threads(self.inputs.num_threads):
                    outputs = self._run(Path.cwd())
            except UnusableImageError as error:
                image = self._optional("in_file") or self.inputs.in_files[0]
                raise RefusalError.of(image, str(error)) from None
        except Exception as error:
            runtime.cause = Cause.of(error)  # a node stores this, but of the error only its text
            raise
        self._results = {name: value for name, value in outputs.items() if value is not None}
        return runtime
