"""Fill a page's template. Everything that a template prints is escaped."""

import math
import re
from functools import cache
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from ...stages.quality.flags import explain
from .glossary import METRICS


def render(template: str, **context: Any) -> str:
    return _environment().get_template(template).render(context)


@cache
def compile_templates() -> None:
    """Those of a subject's page, ahead of their use."""
    environment = _environment()
    for name in environment.list_templates(["html"]):
        if name not in ("group.html", "homogeneity.html", "change.html"):
            environment.get_template(name)


def natural_order(name: str) -> list[Any]:
    """A sort key that puts ses-2 before ses-10."""
    return [int(part) if i % 2 else part for i, part in enumerate(re.split("([0-9]+)", name))]


def number(value: float | None, digits: int = 0, sign: str = "") -> str:
    if value is None or not math.isfinite(value):
        return "n/a"
    return f"{value:{sign}z,.{digits}f}".replace("-", "−")


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=FileSystemLoader(Path(__file__).with_name("assets")),
        autoescape=True,
        optimized=False,  # a template is used about once, so this would cost more than it saves
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(number=number, explain=explain)
    environment.globals.update(METRICS=METRICS, zip=zip)
    return environment
