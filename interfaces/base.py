"""What all of unshade's interfaces share."""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import BaseInterfaceInputSpec, SimpleInterface, isdefined, traits

from ..algorithms.core.threads import in_parallel, threads
from ..stages.errors import Cause
from ..stages.head import refusing
from ..stages.images.image import Image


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

    def _scans(self) -> list[str]:
        """The channels that were given, of which a refusal names the first."""
        one = self._optional("in_file")
        return [one] if one else list(self._optional("in_files") or [])

    def _run_interface(self, runtime: Any) -> Any:
        try:
            with threads(self.inputs.num_threads), refusing(next(iter(self._scans()), "scan")):
                outputs = self._run(Path.cwd())
        except Exception as error:
            runtime.cause = Cause.of(error)  # a node stores this, but of the error only its text
            raise
        self._results = {name: value for name, value in outputs.items() if value is not None}
        return runtime


def save_all(images: dict[str, Image | None], folder: Path, stem: str) -> dict[str, str]:
    """Write each image that there is as STEM_NAME.nii, and give the files by name."""
    present = {name: image for name, image in images.items() if image}
    files = in_parallel(lambda name: present[name].save(folder / f"{stem}_{name}.nii"), present)
    return dict(zip(present, files, strict=True))
