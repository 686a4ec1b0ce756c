"""Every choice that shapes a run. The command line imports this, so it stays light."""

import math
import re
from collections import Counter
from dataclasses import dataclass
from os import PathLike
from typing import Any

from .atlases.atlas_choice import AtlasChoice
from .methods import ALL_METHODS, ATLAS_FREE, METHODS

SLICE_MODELS = ("auto", "none", "offset", "polynomial")
SKULL_STRIPS = ("auto", "atlas", "morphology", "none")
UNIFORM = "UNIT1"  # MP2RAGE's image, which only names tell from a T1w
CONTRASTS = ("T1w", "T2w", "PDw", "FLAIR", UNIFORM)
OTHER = "other"  # as the contrast: any MR image, which is corrected without an atlas
_TEMPLATE = r"[A-Za-z0-9]+(:cohort-[A-Za-z0-9]+)?"


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The options of the command line, under the same names. None means the method's default.

    methods: by default joint, or patches for the channel "other".
    cortex: divide the cortex into parcels, and measure its thickness.
    bias_only: stop after the field; there are no labels, metrics or report. "other" implies it.
    omp_nthreads: threads for each node.
    memory_gb: a scan that would need more is refused from its header.
    """

    methods: tuple[str, ...] = ()
    channels: tuple[str, ...] = ("T1w",)
    slices: str = "auto"
    skull_strip: str = "auto"
    template: str | None = None
    output_spaces: tuple[str, ...] = ()
    modulate: bool = False
    atlases: tuple[str, ...] = ()
    fill_cortex: bool = False
    cortex: bool = True
    field_smoothness: float | None = None
    polynomial_order: int | None = None
    neighbourhood_weight: float | None = None
    bias_only: bool = False
    omp_nthreads: int = 1
    memory_gb: float | None = None

    def __post_init__(self) -> None:
        for name in ("methods", "channels", "output_spaces"):
            value = getattr(self, name)
            unique = dict.fromkeys([value] if isinstance(value, str) else value)
            object.__setattr__(self, name, tuple(unique))
        if OTHER in self.channels:
            self._settle_other()
        else:
            object.__setattr__(self, "methods", self.methods or ("joint",))
            _choose("method", self.methods, tuple(METHODS))
            _choose("channel", self.channels, CONTRASTS)
        _choose("slice model", (self.slices,), SLICE_MODELS)
        _choose("skull strip", (self.skull_strip,), SKULL_STRIPS)
        self._check_numbers()
        self._check_methods()
        self._check_spaces()
        self._settle_atlases()

    @property
    def needs_atlas(self) -> bool:
        return OTHER not in self.channels and (
            not self.bias_only
            or self.skull_strip in ("auto", "atlas")
            or any(METHODS[name].needs_atlas for name in self.methods)
        )

    def parameters_of(self, method: str) -> dict[str, Any]:
        """The options that were set and that a method obeys, under its own names for them."""
        options = ALL_METHODS[method].options.items()
        return {own: value for ours, own in options if (value := getattr(self, ours)) is not None}

    def _settle_other(self) -> None:
        object.__setattr__(self, "methods", self.methods or ATLAS_FREE[:1])
        object.__setattr__(self, "bias_only", True)
        if len(self.channels) > 1:
            raise ValueError("the contrast other takes one image; correct each by itself")
        _choose("method for the contrast other", self.methods, ATLAS_FREE)
        unused = [name for name in ("template", "output_spaces", "atlases") if getattr(self, name)]
        if unused or self.skull_strip not in ("auto", "none"):
            option = unused[0] if unused else "skull_strip"
            raise ValueError(f"the contrast other uses no atlas and no brain; leave out {option}")

    def _check_numbers(self) -> None:
        for name, low, high in (
            ("field_smoothness", 1e-6, 1e6),
            ("polynomial_order", 0, 8),
            ("neighbourhood_weight", 0, 100),
            ("omp_nthreads", 1, math.inf),
            ("memory_gb", 1e-3, math.inf),
        ):
            if (value := getattr(self, name)) is not None and not low <= value <= high:
                raise ValueError(f"{name} is {value}; choose a value from {low:g} to {high:g}")

    def _check_methods(self) -> None:
        first = contrast_of(self.channels[0])
        for method in (ALL_METHODS[name] for name in self.methods):
            if len(self.channels) > 1 and not method.multichannel:
                able = ", ".join(m.name for m in METHODS.values() if m.multichannel)
                raise ValueError(f"{method.name} takes one channel; for several, choose {able}")
            # In a T2w the clusters have another order, which matters only to the labels.
            clustered = ("T1w", "T2w") if self.bias_only else ("T1w",)
            if method.needs_t1w and first not in clustered:
                able = ", ".join(m.name for m in METHODS.values() if not m.needs_t1w)
                raise ValueError(
                    f"{method.name} needs {' or '.join(clustered)} as the first channel; "
                    f"for {first}, choose {able}"
                )
        if self.skull_strip == "morphology" and first != "T1w":
            raise ValueError("the morphology skull strip needs T1w as the first channel")
        # An option that changes nothing would let users report a setting that they never used.
        for option in {option for method in METHODS.values() for option in method.options}:
            able = [m.name for m in METHODS.values() if option in m.options]
            if getattr(self, option) not in (None, "auto", "none") and not {*able} & {
                *self.methods
            }:
                raise ValueError(f"{option} applies only to {', '.join(able)}; choose one of them")

    def _check_spaces(self) -> None:
        if self.template is not None and not re.fullmatch(_TEMPLATE, self.template):
            raise ValueError(f"template {self.template!r} is not of the form NAME[:cohort-C]")
        for space in self.output_spaces:
            if not re.fullmatch(_TEMPLATE + "(:res-[A-Za-z0-9]+)?", space):
                raise ValueError(f"space {space!r} is not of the form NAME[:cohort-C][:res-N]")
        if self.output_spaces and self.bias_only:
            raise ValueError("output_spaces needs labels; leave out bias_only")
        if self.modulate and not self.output_spaces:
            raise ValueError("modulated maps lie in a template's space; name one in output_spaces")

    def _settle_atlases(self) -> None:
        """Spell each atlas in one way, with an absolute path, as nodes run in other folders."""
        given = [self.atlases] if isinstance(self.atlases, str | PathLike) else self.atlases
        choices = {str(c): c.name for c in (AtlasChoice.parse(str(text)) for text in given)}
        object.__setattr__(self, "atlases", tuple(choices))
        for name, count in Counter(choices.values()).items():
            if count > 1:
                raise ValueError(f"two atlases would be written as {name}; keep or rename one")
        if choices and self.bias_only:
            raise ValueError("regional volumes need labels; leave out bias_only")
        if self.fill_cortex and not choices:
            raise ValueError("fill_cortex applies only to atlases; name one, or leave it out")


def contrast_of(suffix: str) -> str:
    """What an image of this BIDS suffix looks like."""
    return "T1w" if suffix == UNIFORM else suffix


def _choose(what: str, values: tuple[str, ...], known: tuple[str, ...]) -> None:
    for value in values or ("",):
        if value not in known:
            raise ValueError(f"{value!r} is not a {what}; choose from {', '.join(known)}")


DEFAULTS = Settings()
