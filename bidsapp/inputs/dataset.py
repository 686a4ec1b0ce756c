"""Turn a dataset's images into scans: each with its further channels, masks and metadata."""

import logging
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cache
from pathlib import Path

from ...interfaces.outputs.names import Destination
from ...stages.errors import RefusalError
from ...stages.files.annex import is_dropped
from ...stages.files.entities import entities, stem, suffix_of
from ...stages.files.mp2rage import second_inversion
from ...stages.files.sidecars import applicable, read_metadata, sidecars_in
from ...stages.settings import UNIFORM
from .edits import NATIVE_SPACES
from .masks import is_brain_mask, is_for_brain_masks, is_lesion_mask, mention_unused
from .runs import further_runs, with_runs_joined
from .scans import Scan, is_magnitude, is_nifti, visible
from .selection import Selection, select_images

log = logging.getLogger(__name__)


def find_scans(
    selection: Selection,
    channels: tuple[str, ...],
    derivatives: dict[str, Path],
    output: Path,
    *,
    average: bool = False,
) -> list[Scan]:
    """One scan for each image of the first channel, or with `average` for each set of its runs."""
    images = select_images(selection, channels)
    dataset = _Dataset({"raw": selection.root, **derivatives}, images, output)
    if average:
        dataset.join_runs(channels[1:])
    by_name = defaultdict(list)
    for image in images[channels[0]]:
        scan = dataset.scan(image, channels[1:])
        by_name[scan.destination.entities].append(scan)
    found = [_one_of(scans) for scans in by_name.values()]
    mention_unused(found, list(dataset.roots.values()))
    return with_runs_joined(found) if average else found


def _one_of(scans: list[Scan]) -> Scan:
    """Images that would share their outputs' names are refused together."""
    first, *others = scans
    if not others:
        return first
    names = " and ".join(scan.source for scan in others)
    cause = f"its outputs would have the same names as those of {names}; keep one, or rename one"
    return replace(first, refusal=str(RefusalError.of(first.source, cause)))


class _Dataset:
    """`roots` has the raw dataset first, then the derivatives, by their names in BIDS URIs."""

    def __init__(self, roots: dict[str, Path], images: dict[str, list[Path]], output: Path) -> None:
        self.roots, self.root, self.output = roots, roots["raw"], output
        self.expects_masks = any(map(is_for_brain_masks, list(roots.values())[1:]))
        self.list, self.sidecars = cache(visible), cache(sidecars_in)
        self.images: dict[tuple[Path, str], list[Path]] = defaultdict(list)
        for suffix, paths in images.items():
            for path in paths:
                self.images[path.parent, suffix].append(path)
        self.runs: dict[Path, tuple[Path, ...]] = {}

    def join_runs(self, further: tuple[str, ...]) -> None:
        """Let the first run of each protocol of these channels stand for the others."""
        for (folder, suffix), paths in self.images.items():
            if suffix in further:
                self.runs |= (joined := further_runs({p: self._sidecars_of(p) for p in paths}))
                self.images[folder, suffix] = list(joined)

    def scan(self, image: Path, further: tuple[str, ...]) -> Scan:
        relative = image.relative_to(self.root)
        scan = Scan(relative.as_posix(), _destination(relative, self.output), (image,))
        try:
            channels = (image, *(self._channel(image, suffix) for suffix in further))
            lesion_root, lesion_mask = self._lesion_mask(image)
            brain_root, brain_mask = self._brain_mask(image)
        except RefusalError as error:
            return replace(scan, refusal=str(error))
        inversion = next((second_inversion(p) for p in channels if suffix_of(p) == UNIFORM), None)
        uris = {path: self._uri("raw", path) for path in (*channels, inversion) if path}
        masks = (lesion_root, lesion_mask), (brain_root, brain_mask)
        uris |= {path: self._uri(name, path) for name, path in masks if path}
        runs = {at: self.runs[path] for at, path in enumerate(channels) if self.runs.get(path)}
        averaged = [path for at, others in runs.items() for path in (channels[at], *others)]
        uris |= {path: self._uri("raw", path) for path in averaged}
        sidecars = self._sidecars_of(image)
        read = (*sidecars, *(path for run in averaged for path in self._sidecars_of(run)))
        return replace(
            scan,
            images=channels,
            inversion=inversion,
            brain_mask=brain_mask,
            lesion_mask=lesion_mask,
            metadata=read_metadata(sidecars),
            sidecars=tuple(sidecars),
            dropped_sidecars=tuple(filter(is_dropped, read)),
            channel_runs=runs,
            uris=uris,
        )

    def _sidecars_of(self, image: Path) -> list[Path]:
        folders = (self.root / folder for folder in reversed(image.relative_to(self.root).parents))
        levels = (self.sidecars(folder, suffix_of(image)) for folder in folders)
        return [path for files in levels for path in applicable(image, files)]

    def _uri(self, name: str, path: Path) -> str:
        return f"bids:{name}:{path.relative_to(self.roots[name]).as_posix()}"

    def _channel(self, image: Path, suffix: str) -> Path:
        """The session's image that agrees in most entities, then conflicts in fewest."""
        ours = entities(image)

        def likeness(other: Path) -> tuple[int, int, bool]:
            theirs = entities(other)
            agreeing = len(ours.items() & theirs.items())
            return agreeing, agreeing - len(ours.keys() & theirs.keys()), theirs == ours

        cure = f"choose one under {suffix.lower()} in --bids-filter-file"
        ranks = {path: likeness(path) for path in self.images[image.parent, suffix]}
        if best := _best(image, ranks, f"{suffix} images", cure):
            return best
        raise RefusalError.of(
            image, f"its session has no {suffix} image; add one, or leave it out of --channels"
        )

    def _lesion_mask(self, image: Path) -> tuple[str, Path | None]:
        """One among the derivatives comes before one beside the scan."""
        name, mask = self._derived(image, is_lesion_mask, "lesion masks")
        if mask:
            return name, mask
        masks = self._beside(image, self.root, is_lesion_mask)
        mask = self._mask(image, masks, "lesion masks")
        if masks and not mask:
            names = ", ".join(path.name for path in masks)
            log.warning("%s gets no lesion mask, as the entities of %s differ.", image.name, names)
        return "raw", mask

    def _brain_mask(self, image: Path) -> tuple[str, Path | None]:
        name, mask = self._derived(image, is_brain_mask, "brain masks")
        if self.expects_masks and not mask:
            log.warning(
                "--derivatives has no brain mask for %s, so --skull-strip decides it.", image.name
            )
        return name, mask

    def _derived(
        self, image: Path, wanted: Callable[[Path], bool], what: str
    ) -> tuple[str, Path | None]:
        """The first of the derivatives that has such a file for the image, and that file."""
        for name, root in list(self.roots.items())[1:]:
            if mask := self._mask(image, self._beside(image, root, wanted), what):
                return name, mask
        return "", None

    def _beside(self, image: Path, root: Path, wanted: Callable[[Path], bool]) -> list[Path]:
        """The files in a dataset's folder for the image's session."""
        folder = root / image.parent.relative_to(self.root)
        return [path for path in self.list(folder) if is_nifti(path) and wanted(path)]

    def _mask(self, image: Path, masks: Iterable[Path], what: str) -> Path | None:
        """The most specific mask whose entities are all the image's, unless it is another's own."""
        ours = entities(image)
        others = [
            entities(path)
            for path in self.list(image.parent)
            if path != image and is_nifti(path) and is_magnitude(path)
            if suffix_of(path) == suffix_of(image)
        ]
        fitting = {
            mask: theirs
            for mask in masks
            if (theirs := _source_entities(mask, image)).items() <= ours.items()
            if theirs == ours or theirs not in others
        }
        ranks = {mask: (len(theirs),) for mask, theirs in fitting.items()}
        mask = _best(image, ranks, what, "keep one")
        shared = mask and any(fitting[mask].items() <= other.items() for other in others)
        if mask and shared and fitting[mask] != ours:
            log.warning(
                "%s fits several scans, and is used for %s; check that the head did not move.",
                *(mask.name, image.name),
            )
        return mask


def _source_entities(mask: Path, image: Path) -> dict[str, str]:
    """The entities that a mask has from the image on which it was drawn."""
    found = entities(mask)
    if found.get("space") in (*NATIVE_SPACES, suffix_of(image)):
        del found["space"]
    # A part without a value is a suffix, as in sub-01_T1w_label-lesion_roi.
    return {k: v for k, v in found.items() if k not in ("label", "desc", suffix_of(image))}


def _best(image: Path, ranks: dict[Path, tuple[int, ...]], what: str, cure: str) -> Path | None:
    best = [path for path, rank in ranks.items() if rank == max(ranks.values())]
    if len(best) > 1:
        names = ", ".join(path.name for path in best)
        raise RefusalError.of(image, f"several {what} fit it equally ({names}); {cure}")
    return best[0] if best else None


def _destination(relative: Path, output: Path) -> Destination:
    """The folders give the subject and the session, even if an invalid name says otherwise."""
    subject, *sessions = (part for part in relative.parts[:-1] if part.startswith(("sub-", "ses-")))
    folders = [subject, *sessions[:1]]
    named = ("sub-", "ses-") if sessions else ("sub-",)
    name = stem(relative)
    for folder in folders:  # whole, since a label may hold an underscore
        name = name.removeprefix(f"{folder}_")
    rest = [part for part in name.split("_")[:-1] if not part.startswith(named)]
    return Destination(
        output, "_".join([*folders, *rest]), suffix_of(relative), Path(*folders, "anat")
    )
