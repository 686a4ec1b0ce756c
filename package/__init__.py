"""Bias field correction and segmentation of brain MRI.

`correct` and `segment` take an image and return images, and `longitudinal` measures change between
sessions. For Nipype, see `unshade.workflows` and `unshade.interfaces`.
"""

# In a checkout, the sub-packages lie beside this folder.
# pyright: reportMissingImports=false

from importlib import import_module

TYPE_CHECKING = False  # as in `typing`, which takes longer to import than all the rest
if TYPE_CHECKING:
    from .functions.calls import FlagWarning, correct, segment
    from .functions.change import Changes, longitudinal
    from .functions.results import Corrected, Segmented
    from .stages.errors import RefusalError

    __version__: str

__all__ = [
    "Changes",
    "Corrected",
    "FlagWarning",
    "RefusalError",
    "Segmented",
    "__version__",
    "correct",
    "longitudinal",
    "segment",
]
# Each name is imported when first used, so that `import unshade` and `--help` stay instant.
_MODULES = {
    "correct": "functions.calls",
    "segment": "functions.calls",
    "FlagWarning": "functions.calls",
    "longitudinal": "functions.change",
    "Changes": "functions.change",
    "Corrected": "functions.results",
    "Segmented": "functions.results",
    "RefusalError": "stages.errors",
}


def __getattr__(name: str) -> object:
    if name == "__version__":
        from importlib.metadata import version

        return version("unshade")
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_MODULES[name]}", __name__), name)


def __dir__() -> list[str]:
    return list(__all__)
