"""Which contrasts each session has, and the options that would put the unused ones to use."""

import logging
import re
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

from ...stages.files.entities import suffix_of
from ...stages.settings import CONTRASTS
from ..command.messages import NOTICE
from .scans import is_magnitude, is_nifti

log = logging.getLogger(__name__)

# By folder, such as sub-01/ses-2, or sub-01 if there are no sessions; the best to put first leads.
Contrasts = dict[Path, list[str]]


def contrasts_by_session(files: Iterable[Path]) -> Contrasts:
    """From paths that start at the dataset's root."""
    found: dict[Path, set[str]] = defaultdict(set)
    for path in files:
        is_image = path.parent.name == "anat" and is_nifti(path) and is_magnitude(path)
        if is_image and suffix_of(path) in CONTRASTS:
            found[path.parent.parent].add(suffix_of(path))
    return {session: sorted(found[session], key=CONTRASTS.index) for session in sorted(found)}


def options_for(session: Path, contrast: str) -> str:
    """With the labels, as another first channel would replace the results of other sessions."""
    names = ("--participant-label", "--session-label")
    labels = (re.sub("^(sub|ses)-", "", folder) for folder in session.parts)
    return " ".join(["--channels", contrast, *map(" ".join, zip(names, labels, strict=False))])


def warn_of_sessions_without(contrast: str, sessions: Contrasts) -> None:
    for session, own in sessions.items():
        if contrast not in own:
            log.warning(
                "%s has no %s image, and is left out; to process its %s, run again with %s.",
                *(session, contrast, own[0], options_for(session, own[0])),
            )


def mention_unused_flair(channels: tuple[str, ...], sessions: Contrasts) -> None:
    """`sessions` are those that will be processed."""
    count = sum("FLAIR" in own for own in sessions.values())
    if count and "FLAIR" not in channels:
        log.log(
            NOTICE,
            "%s a FLAIR that is not used; --channels %s FLAIR finds white matter lesions better%s.",
            "1 session has" if count == 1 else f"{count} sessions have",
            " ".join(channels),
            ", but refuses a session without one" if count < len(sessions) else "",
        )
