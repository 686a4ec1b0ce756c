"""One Nipype workflow per stage, and the one that chains them. Each is imported when first used."""

from importlib import import_module
from typing import Any

from ..stages.settings import Settings

_MODULES = {
    "init_unshade_wf": "pipeline",
    "init_registration_wf": "stages",
    "init_skull_strip_wf": "stages",
    "init_bias_wf": "stages",
    "init_segmentation_wf": "stages",
    "init_anatomy_wf": "stages",
    "init_cortex_wf": "stages",
    "init_report_wf": "report",
    "init_longitudinal_wf": "longitudinal",
}
__all__ = ["Settings", *_MODULES]  # pyright: ignore[reportUnsupportedDunderAll]


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_MODULES[name]}", __name__), name)
