"""The two functions that take an image and return images."""

import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from nibabel.spatialimages import SpatialImage

from ..algorithms.core.threads import threads as in_threads
from ..stages.errors import RefusalError
from ..stages.files.entities import suffix_of
from ..stages.files.mp2rage import second_inversion
from ..stages.files.sidecars import read_metadata, sidecars_beside
from ..stages.head import Head, open_mask
from ..stages.images.headers import Source
from ..stages.pipeline import Analysis, analyse
from ..stages.quality.flags import explain
from ..stages.settings import CONTRASTS, OTHER, UNIFORM, Settings
from .results import Corrected, Segmented

_MOST_THREADS = 8  # more hardly help


class FlagWarning(UserWarning):
    """A result is in doubt. The message starts with the image's name and the flag's code."""


def correct(
    image: Source,
    *,
    contrast: str | None = None,
    mask: Source | None = None,
    method: str | None = None,
    threads: int | None = None,
) -> Corrected:
    """Remove the bias field from an MR image, as ``unshade-image --bias-only`` does.

    Parameters
    ----------
    image : NiBabel image, str or path
        A 3-D image, or a 4-D series, whose volumes all get one field. A head may be whole or
        stripped.
    contrast : {"T1w", "T2w", "PDw", "FLAIR", "UNIT1", "other"}, optional
        "other" is any MR image, such as an EPI, a b0, a knee or a single slice, and uses no
        atlas. The default is the contrast that the file's name ends in, or else "T1w".
    mask : NiBabel image, str or path, optional
        The voxels to fit the field to, on any grid. By default the brain is found, or for
        "other" the foreground.
    method : str, optional
        One of the methods that ``unshade-image --help`` lists. The default is "joint", or
        "patches" for "other".
    threads : int, optional
        By default, one for each core, and at most 8. The result does not depend on it.

    Returns
    -------
    Corrected
        Its ``image``, ``field`` and ``mask`` are NiBabel images on the input's grid.

    Raises
    ------
    RefusalError
        If the input cannot give a sound result. The message names the cause and the cure.

    Warns
    -----
    FlagWarning
        For each of the result's ``flags``.

    See Also
    --------
    segment : Also label and measure the brain.

    Examples
    --------
    >>> unshade.correct("T1.nii.gz").image.to_filename("corrected.nii.gz")  # doctest: +SKIP
    >>> field = unshade.correct(bold, contrast="other").field  # doctest: +SKIP
    """
    sources = {_contrast(image, contrast): image}
    return Corrected.of(_run(sources, mask, None, method, threads, bias_only=True), sources)


def segment(
    image: Source,
    *,
    contrast: str | None = None,
    channels: Mapping[str, Source] | None = None,
    mask: Source | None = None,
    lesion_mask: Source | None = None,
    method: str | None = None,
    cortex: bool = True,
    threads: int | None = None,
) -> Segmented:
    """Correct, label and measure the brain in a scan, as ``unshade-image`` does.

    Parameters
    ----------
    image : NiBabel image, str or path
        A 3-D scan of a whole head or a stripped brain.
    contrast : {"T1w", "T2w", "PDw", "FLAIR", "UNIT1"}, optional
        The default is the contrast that the file's name ends in, or else "T1w".
    channels : dict, optional
        Further scans of the same head by their contrast, such as ``{"FLAIR": flair}``. They may
        lie on any grid, and are aligned with `image`.
    mask : NiBabel image, str or path, optional
        The brain, on any grid. By default it is found.
    lesion_mask : NiBabel image, str or path, optional
        Voxels to leave out of every fit and label, such as a stroke, on any grid.
    method : str, optional
        One of the methods that ``unshade --help`` lists. The default is "joint".
    cortex : bool, optional
        Whether to divide the cortex into parcels and measure its thickness, as by default.
    threads : int, optional
        By default, one for each core, and at most 8. The result does not depend on it.

    Returns
    -------
    Segmented
        All that `correct` gives, and ``dseg``, ``probseg``, ``aseg``, ``cortex`` and ``metrics``.

    Raises
    ------
    RefusalError
        If the input cannot give a sound result. The message names the cause and the cure.

    Warns
    -----
    FlagWarning
        For each of the result's ``flags``.

    See Also
    --------
    correct : Only remove the bias field, from any MR image.

    Examples
    --------
    >>> brain = unshade.segment("T1.nii.gz", channels={"FLAIR": "FLAIR.nii.gz"})  # doctest: +SKIP
    >>> brain.metrics["wmh_ml"]  # doctest: +SKIP
    >>> brain.save("results")  # doctest: +SKIP
    """
    first, further = _contrast(image, contrast), {} if channels is None else channels
    if not isinstance(further, Mapping) or first in further:
        raise RefusalError(
            f"channels must name each further scan by a contrast that is not {first}, as in "
            "channels={'FLAIR': flair}."
        )
    sources = {first: image, **further}
    if OTHER in sources:
        raise RefusalError("The contrast other has no tissues to label; use unshade.correct().")
    analysis = _run(sources, mask, lesion_mask, method, threads, bias_only=False, cortex=cortex)
    return Segmented.of(analysis, sources)


def _run(
    sources: dict[str, Source],
    mask: Source | None,
    lesion: Source | None,
    method: str | None,
    threads: int | None,
    *,
    bias_only: bool,
    cortex: bool = False,
) -> Analysis:
    try:
        settings = Settings(
            methods=() if method is None else (method,),
            channels=tuple(sources),
            skull_strip="auto" if mask is None else "none",
            bias_only=bias_only,
            cortex=cortex,
        )
    except ValueError as error:
        raise RefusalError(f"{error}.") from None
    first, *_ = images = list(sources.values())
    with in_threads(thread_count(threads)):
        uniform = sources.get(UNIFORM)
        second = second_inversion(Path(uniform)) if isinstance(uniform, str | os.PathLike) else None
        head = Head.of(images, settings.channels, lesion, series=bias_only, inversion=second)
        given = None if mask is None else open_mask(mask, settings.channels)
        path = head.image.header.path
        stated = {} if isinstance(first, SpatialImage) else read_metadata(sidecars_beside(path))
        analysis = analyse(head, settings, given, **stated)
    for stored in analysis.flags:
        message = " ".join(
            [f"{path.name}: {stored.partition(':')[0]}:", *explain(stored, report=False)]
        )
        warnings.warn(message, FlagWarning, stacklevel=3)
    return analysis


def thread_count(threads: int | None) -> int:
    if threads is not None and (threads < 1 or threads % 1):
        raise RefusalError(f"threads is {threads}; choose a whole number from 1, or leave it out.")
    return int(threads or min(_cores(), _MOST_THREADS))


def _contrast(image: Any, stated: str | None) -> str:
    if stated is None:
        name = image.get_filename() if isinstance(image, SpatialImage) else image
        suffix = suffix_of(Path(name)) if isinstance(name, str | os.PathLike) else ""
        return suffix if suffix in CONTRASTS else CONTRASTS[0]
    if stated not in (*CONTRASTS, OTHER):
        known = ", ".join(CONTRASTS)
        raise RefusalError(f"{stated!r} is not a contrast; choose from {known}, or else {OTHER}.")
    return stated


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
