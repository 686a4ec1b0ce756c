"""The function that follows one head through its sessions, and what it returns."""

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from os import PathLike
from pathlib import Path
from typing import Any

from nibabel import Nifti1Image

from ..algorithms.core.threads import threads as in_threads
from ..interfaces.outputs.names import Destination
from ..stages.change.course import Course, follow
from ..stages.change.tables import change_rows, lesion_rows, rows_text
from ..stages.change.visit import Visit
from ..stages.errors import RefusalError
from ..stages.files.sidecars import read_protocol, sidecars_beside
from ..stages.head import refusing
from ..stages.images.headers import Source
from ..stages.images.image import Image
from ..stages.quality.flags import explain
from .calls import FlagWarning, segment, thread_count
from .results import Segmented


@dataclass(frozen=True, repr=False, eq=False)
class Changes:
    """What changed in one head, from each session to the next.

    Attributes
    ----------
    table : list of dict
        A row for each step and measure, with ``from_session``, ``to_session``, ``years``,
        ``measure``, ``percent``, ``percent_per_year`` and more. ``pandas.DataFrame`` takes it.
    lesions : list of dict
        A row for each step, with the number and the volume of the lesions that changed.
    flags : list of str
        The doubts about any step or session.
    sessions : dict
        Each session's `Segmented`, by its label.
    template : nibabel.Nifti1Image or None
        The mean of the aligned sessions, unless no two of them show the same head.
    maps : dict
        By the later session's label, the local change of volume in %, in the template's space.
    changed_lesions : dict
        By the later session's label and on its grid: 1 new or grown, 2 shrunk or gone.
    """

    table: list[dict[str, Any]]
    lesions: list[dict[str, Any]]
    flags: list[str]
    sessions: dict[str, Segmented]
    template: Nifti1Image | None
    maps: dict[str, Nifti1Image]
    changed_lesions: dict[str, Nifti1Image]
    _course: Course

    def percent(self, measure: str = "parenchyma_ml") -> list[float | None]:
        """Each step's change in one measure, or None where it could not be measured."""
        if not any(row["measure"] == measure for row in self.table) and self.template:
            raise RefusalError(f"{measure!r} is not among the measures; see the table for them.")
        ours = {
            (r["from_session"], r["to_session"]): r for r in self.table if r["measure"] == measure
        }
        steps = ((row["from_session"], row["to_session"]) for row in self.lesions)
        return [ours[step]["percent"] if step in ours else None for step in steps]

    def save(self, folder: str | PathLike[str], name: str = "person") -> list[Path]:
        """Write the tables, the images and the transforms, and return their paths.

        The names are those of ``unshade --longitudinal``. They start with `name`, which is
        followed by the session's number where a file belongs to one.
        """
        contrast, root = next(iter(next(iter(self.sessions.values())).channels)), Path(folder)
        root.mkdir(parents=True, exist_ok=True)
        person, written = Destination(root, name, contrast), []
        for key, rows in (("changes", self.table), ("lesions", self.lesions)):
            written.append(person.change_file(key))
            written[-1].write_text(rows_text(rows), encoding="utf-8")
        images = {person.change_file("template"): self.template}
        for number, label in enumerate(self.sessions, 1):
            file = Destination(root, f"{name}_ses-{number}", contrast).change_file
            images[file("growth")] = self.maps.get(label)
            images[file("changed_lesions")] = self.changed_lesions.get(label)
            if placement := self._course.placements.get(label):
                written += [file("to_template"), file("from_template")]
                placement.write(*written[-2:])
        for path, image in images.items():
            if image:
                type(image)(image.dataobj, image.affine, image.header).to_filename(path)
                written.append(path)
        return written

    def __repr__(self) -> str:
        sessions = " to ".join(self.sessions)
        return f"<Changes {sessions}: parenchyma {self.percent()} %, flags={self.flags}>"


def longitudinal(
    sessions: Sequence[Source | Segmented] | Mapping[str, Source | Segmented],
    *,
    years: Sequence[float] | None = None,
    threads: int | None = None,
) -> Changes:
    """Measure how one head changed between sessions, as ``unshade --longitudinal`` does.

    Parameters
    ----------
    sessions : list, or dict by their labels
        Two or more, in the order of time, on any grids. Each is a NiBabel image or a path. For
        further channels, a mask or another method, give the results of `segment` instead.
    years : list of float, optional
        Each session's time, such as the person's age. Without it there is no yearly rate.
    threads : int, optional
        By default, one for each core, and at most 8. The result does not depend on it.

    Returns
    -------
    Changes
        Its ``table`` has the change of each measure, and ``percent()`` that of GM and WM together.

    Raises
    ------
    RefusalError
        If the input cannot give a sound result. The message names the cause and the cure.

    Warns
    -----
    FlagWarning
        For each doubt about a session, or about comparing two.

    Examples
    --------
    >>> changes = unshade.longitudinal(["pre.nii", "post.nii"], years=[70, 72])  # doctest: +SKIP
    >>> changes.percent("hippocampus_ml")  # doctest: +SKIP
    """
    given, times = _labelled(sessions), _times(years, sessions)
    found = {
        label: each if isinstance(each, Segmented) else segment(each, threads=threads)
        for label, each in given.items()
    }
    if len({tuple(brain.channels) for brain in found.values()}) > 1:
        raise RefusalError("The sessions have different channels; give each the same ones.")
    visits = [
        _visit(label, found[label], given[label], at)
        for label, at in zip(given, times, strict=True)
    ]
    with in_threads(thread_count(threads)), refusing("sessions"):
        course = follow(visits)
    flags = list(dict.fromkeys(stored for step in course.steps for stored in step.flags))
    for stored in (f for f in flags if not any(f in brain.flags for brain in found.values())):
        message = " ".join(
            [f"sessions: {stored.partition(':')[0]}:", *explain(stored, report=False)]
        )
        warnings.warn(message, FlagWarning, stacklevel=2)
    return Changes(
        change_rows(course),
        lesion_rows(course),
        flags,
        found,
        course.template.to_nibabel() if course.template else None,
        {s.later.label: s.growth().to_nibabel() for s in course.steps if s.growth},
        {s.later.label: s.lesions.image().to_nibabel() for s in course.steps if s.lesions},
        course,
    )


def _labelled(sessions: Any) -> dict[str, Any]:
    if (
        isinstance(sessions, str)
        or not isinstance(sessions, Mapping | Sequence)
        or len(sessions) < 2
    ):
        raise RefusalError("Change needs a list of two sessions or more; for one, use segment().")
    if isinstance(sessions, Mapping):
        return {str(label): each for label, each in sessions.items()}
    return {f"ses-{number}": each for number, each in enumerate(sessions, 1)}


def _times(years: Sequence[float] | None, sessions: Any) -> list[float | None]:
    if years is None:
        return [None] * len(sessions)
    times = [float(time) for time in years]
    rising = all(map(math.isfinite, times)) and all(a <= b for a, b in pairwise(times))
    if len(times) != len(sessions) or not rising:
        raise RefusalError("years must give each session's time; put the sessions in that order.")
    return [time - times[0] for time in times]


def _visit(label: str, brain: Segmented, source: Any, years: float | None) -> Visit:
    sidecars = sidecars_beside(Path(source)) if isinstance(source, str | PathLike) else []
    return Visit(
        label,
        [Image.open(channel.image) for channel in brain.channels.values()],
        list(brain.channels),
        Image.open(brain.mask),
        Image.open(brain.aseg),
        brain.metrics,
        read_protocol(sidecars),
        years,
    )
