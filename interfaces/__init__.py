"""One Nipype interface per algorithm. Each is imported when first used, as Nipype loads slowly."""

from importlib import import_module
from typing import Any

from ..stages.errors import RefusalError
from ..stages.methods import ALL_METHODS

_MODULES = {
    "AverageRuns": "stages.runs",
    "Conform": "stages.conform",
    "AtlasRegistration": "stages.registration",
    "AlignChannels": "stages.registration",
    "SkullStrip": "stages.skull_strip",
    **{method.interface: f"methods.{method.name}" for method in ALL_METHODS.values()},
    "Segmentation": "stages.segmentation",
    "Anatomy": "stages.anatomy",
    "Cortex": "stages.cortex",
    "Metrics": "stages.metrics",
    "MeasureChange": "stages.change",
    "ToTemplate": "stages.spaces",
    "RegionalVolumes": "stages.regions",
}
__all__ = ["RefusalError", *_MODULES]  # pyright: ignore[reportUnsupportedDunderAll]


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_MODULES[name]}", __name__), name)
