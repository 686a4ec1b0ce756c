"""One thin interface for each method."""

from importlib import import_module
from typing import Any

from ...stages.methods import ALL_METHODS


def interface_of(method: str) -> Any:
    return getattr(import_module(f".{method}", __name__), ALL_METHODS[method].interface)
