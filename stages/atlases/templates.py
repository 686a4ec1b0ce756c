"""Find and load templates: the one inside nilearn, or any from TemplateFlow."""

from dataclasses import dataclass, replace
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from ...algorithms.core.threads import in_parallel
from ...algorithms.core.volume import TISSUES
from ...algorithms.registration.template import Atlas, downsampled
from ..images.image import Image

DEFAULT_TEMPLATE = "MNI152NLin2009aSym"
NATIVE = "native"  # as a resolution: the scan's own voxel size
_ATLAS_RESOLUTION = "2"  # atlases are used at 2 mm, which this is in the MNI templates


@dataclass(frozen=True)
class TemplateFiles:
    """The bundled template is a brain alone, so it has no mask file, and it has no CSF map."""

    t1w: Path
    mask: Path | None
    tissues: tuple[Path, ...]


def split_space(space: str) -> tuple[str, str | None]:
    """ "NAME[:cohort-C][:res-N]" as the template, with its cohort, and the resolution."""
    template, _, resolution = space.partition(":res-")
    return template, resolution or None


def locate(space: str | None, *, tissues: bool = False, atlas: bool = False) -> TemplateFiles:
    """A template's files, fetched if need be.

    Without a resolution they have the lowest-numbered one, or `_ATLAS_RESOLUTION` if they serve
    only as an `atlas` to register to, or for their `tissues`.
    """
    preferred = _ATLAS_RESOLUTION if (atlas or tissues) and ":res-" not in str(space) else None
    space = space and space.removesuffix(f":res-{NATIVE}")
    if space in (None, DEFAULT_TEMPLATE):
        # Importing nilearn takes seconds, and only its files are wanted.
        spec: Any = find_spec("nilearn")
        pattern = "datasets/data/mni_icbm152_{}_tal_nlin_sym_09a_converted.nii.gz"
        t1w, *maps = (Path(spec.origin).parent / pattern.format(n) for n in ("t1", "gm", "wm"))
        return TemplateFiles(t1w, None, tuple(maps))
    from .templateflow import fetch

    t1w, mask, *maps = fetch(*split_space(space), TISSUES if tissues else (), preferred)
    return TemplateFiles(t1w, mask, tuple(maps))


def open_space(space: str, scan: Image) -> Image:
    """The image whose grid a scan's results have in a space."""
    template = Image.open(locate(space).t1w)
    return template.with_spacing(scan.grid.spacing) if split_space(space)[1] == NATIVE else template


def load_atlas(template: str | None, *, tissues: bool = True) -> Atlas:
    """The bundled one is prepared only once, and so must not be changed in place."""
    if template in (None, DEFAULT_TEMPLATE):
        return _bundled_atlas() if tissues else replace(_bundled_atlas(), tissues=None)
    return _prepared(template, tissues)


@cache
def _bundled_atlas() -> Atlas:
    return _prepared(None, tissues=True)


def _prepared(template: str | None, tissues: bool) -> Atlas:
    files = locate(template, tissues=tissues, atlas=True)
    t1w, *maps = (Image.open(path) for path in (files.t1w, *(files.tissues if tissues else ())))
    in_parallel(lambda image: image.compact, [t1w, *maps])
    brain = t1w.compact > 0 if files.mask is None else Image.open(files.mask).mask_on(t1w.grid)
    atlas = Atlas.of(t1w.compact, brain, t1w.grid)
    if not tissues:
        return atlas
    shares = [downsampled(m.compact, m.grid, atlas.grid) / m.compact.max() for m in maps]
    if len(shares) == 2:
        shares.append(np.maximum(atlas.brain - shares[0] - shares[1], 0))
    priors = np.stack(shares) / np.maximum(np.sum(shares, 0), 1)
    return replace(atlas, tissues=priors.astype(np.float32))
