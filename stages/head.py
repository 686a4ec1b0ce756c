"""Where images enter: each is checked once, and given back its zero."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from os import PathLike

import numpy as np

from ..algorithms.core.grid import Grid
from ..algorithms.core.volume import Array, UnusableImageError
from ..algorithms.preparation.background import without_background
from ..algorithms.preparation.repair import check_content
from ..algorithms.preparation.series import typical_volume
from ..algorithms.preparation.zero_level import Rezeroed, rezeroed
from .errors import TRY_OTHER, RefusalError
from .images.accompanying import doubts_about, open_accompanying
from .images.headers import Source
from .images.image import Image
from .quality.flags import flag
from .settings import OTHER, UNIFORM, contrast_of

UNSTATED = ""  # as a contrast


@dataclass(frozen=True)
class Head:
    """The images of one scan. The first channel gives the grid of all results.

    suffixes: each channel's BIDS suffix, or `OTHER`, or `UNSTATED`.
    lesion: a mask of voxels to leave out, on any grid.
    series: the 4-D image for which the first channel stands, if it was one.
    offsets: what was subtracted from each channel.
    """

    images: Sequence[Image]
    suffixes: Sequence[str]
    lesion: Image | None = None
    series: Image | None = None
    offsets: Sequence[float] = ()
    flags: Sequence[str] = ()

    @classmethod
    def of(
        cls,
        sources: Sequence[Source],
        contrasts: Sequence[str],
        lesion: Source | None = None,
        *,
        series: bool = False,
        inversion: Source | None = None,
        memory_gb: float | None = None,
    ) -> "Head":
        """From paths or NiBabel images as users bring them.

        series: lets a lone image be 4-D. inversion: the second one of a UNIT1 among the channels.
        """
        if len(contrasts) != len(sources):
            raise UnusableImageError(
                f"the channels are {', '.join(contrasts)}, but {len(sources)} images were given; "
                "give one for each"
            )
        raw = [open_scan(source, contrasts, memory_gb, series=series) for source in sources]
        flags = [*raw[0].header.flags, *doubts_about(*raw[1:])]
        images, offsets = [], []
        for image, contrast in zip(raw, contrasts, strict=True):
            with refusing(image.header.path):
                found = _conformed(image, contrast)
            values = found.values
            if contrast == UNIFORM and inversion is not None:
                second = open_accompanying(inversion, memory_gb)
                values = without_background(values, _signal(second, image), image.grid.spacing)
                flags += doubts_about(second)
            images.append(image.with_values(values))
            offsets.append(found.offset)
            flags += [flag("overflow", image.stem)] if found.overflowed else []
        mask = None if lesion is None else open_mask(lesion, contrasts)
        whole = raw[0] if raw[0].header.volumes > 1 else None
        return cls(images, contrasts, mask, whole, offsets, flags)

    @property
    def image(self) -> Image:
        return self.images[0]

    @property
    def contrasts(self) -> list[str]:
        return [contrast_of(suffix) for suffix in self.suffixes]

    @property
    def contrast(self) -> str:
        return self.contrasts[0]

    @property
    def grid(self) -> Grid:
        return self.image.grid

    def lesion_on(self, grid: Grid) -> Array | None:
        return self.lesion.mask_on(grid) if self.lesion else None


def open_scan(
    source: Source, contrasts: Sequence[str], memory_gb: float | None, *, series: bool
) -> Image:
    """Refuse what the header already shows to be unfit, among channels of these contrasts."""
    volumes = None if series and len(contrasts) == 1 else 1
    any_size = OTHER in contrasts
    advice = "" if any_size else TRY_OTHER
    return Image.open(source, memory_gb, volumes=volumes, any_size=any_size, advice=advice)


def open_mask(source: Source, contrasts: Sequence[str], memory_gb: float | None = None) -> Image:
    return open_accompanying(source, memory_gb, any_size=OTHER in contrasts)


@contextmanager
def refusing(path: str | PathLike[str]) -> Iterator[None]:
    """Name the file that an algorithm has found unusable."""
    try:
        yield
    except UnusableImageError as error:
        raise RefusalError.of(path, str(error)) from None


def _signal(inversion: Image, uniform: Image) -> Array:
    with refusing(inversion.header.path):
        check_content(inversion.data)
        if not inversion.grid.matches(uniform.grid):
            raise UnusableImageError(
                f"its grid is not that of {uniform.header.path.name}; give both as they were "
                "acquired, or move this one away"
            )
    return inversion.intensities()


def _conformed(image: Image, contrast: str) -> Rezeroed:
    series = image.header.volumes > 1
    values = typical_volume(np.moveaxis(image.data, 0, -1)) if series else image.data
    found = rezeroed(values)
    if contrast == OTHER and found.offset > 0:  # without air, its darkest part may be tissue
        found = Rezeroed(values)
    if series and (found.offset or found.overflowed):
        raise UnusableImageError(
            "its values are offset or have overflowed; give the series as it was acquired"
        )
    check_content(np.atleast_3d(found.values.squeeze()))
    return found
