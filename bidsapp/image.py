"""The `unshade-image` command: one file, without BIDS."""

import logging
import os
import re
from argparse import Namespace
from dataclasses import replace
from pathlib import Path

from ..interfaces.outputs.names import Destination, mask_key
from ..interfaces.outputs.records import read_record, recorded_files
from ..stages.files.annex import is_dropped
from ..stages.files.entities import stem, suffix_of
from ..stages.files.mp2rage import second_inversion
from ..stages.files.sidecars import read_metadata, sidecars_beside
from ..stages.settings import CONTRASTS, UNIFORM
from .command.exit_codes import CANNOT_CREATE, INPUT_MISSING, USAGE, Exit
from .command.lifecycle import run_command
from .command.messages import Console
from .command.options import build_image_parser, settings_from
from .command.plugin_file import read_plugin
from .command.resources import Resources
from .execution.preload import preloaded
from .inputs.scans import Scan
from .state.output_folder import check_made_by_unshade

log = logging.getLogger(__name__)

_HINTS = {"FLAIR": "flair", "T2w": r"(?<![a-z])t2(?!\d)", "PDw": r"(?<![a-z])pdw?(?![a-z\d])"}


def main(argv: list[str] | None = None) -> int:
    return run_command(build_image_parser(), argv, _run)


def _run(options: Namespace, console: Console) -> int:
    if options.mask and options.skull_strip not in ("auto", "none"):
        raise Exit(USAGE, "--mask replaces the skull strip; leave out --skull-strip.")
    contrast = options.contrast or _contrast_by_name(options.file)
    scan = _scan(options.file, contrast, options.mask, options.output_dir)
    settings = settings_from(
        options,
        channels=(scan.destination.suffix,),
        skull_strip="none" if options.mask else options.skull_strip,
    )
    for path in scan.inputs.values():
        _check_input(path, scan.destination)
    _check_no_twin(scan.destination)
    check_made_by_unshade(options.output_dir)
    with preloaded(settings, Resources.of(options, {}).cores):
        from .execution.participant_level import process

        return process([scan], settings, options, read_plugin(None), console, {})


def _contrast_by_name(image: Path) -> str:
    """T1w, unless the name ends in another BIDS suffix. A looser hint gets a warning."""
    if suffix_of(image) in CONTRASTS:
        return suffix_of(image)
    if hinted := [name for name, hint in _HINTS.items() if re.search(hint, stem(image).lower())]:
        log.warning(
            "%s is taken for a T1w; if it is not, pass --contrast %s.", image.name, hinted[0]
        )
    return "T1w"


def _scan(image: Path, suffix: str, mask: Path | None, output_dir: Path) -> Scan:
    sidecars = sidecars_beside(image)
    from ..stages.images.other_formats import companions  # which imports NiBabel

    inversion = second_inversion(image) if suffix == UNIFORM else None
    given = [path for path in (image, mask, inversion) if path]
    further = tuple(other for path in given for other in companions(path))
    return Scan(
        image.name,
        Destination.of_image(output_dir, stem(image), suffix),
        (image,),
        brain_mask=mask,
        inversion=inversion,
        metadata=read_metadata(sidecars),
        dropped_sidecars=tuple(filter(is_dropped, sidecars)),
        uris={path: path.resolve().as_uri() for path in (*given, *further)},
        companions=further,
    )


def _check_input(path: Path, destination: Destination) -> None:
    if not os.path.lexists(path):
        raise Exit(INPUT_MISSING, f"{path} does not exist; check the path.")
    earlier = recorded_files(destination.root, read_record(destination.record))
    outputs = [*earlier, *map(destination.output, (mask_key(destination.suffix), "dseg"))]
    if path.resolve() in {output.resolve() for output in outputs}:
        raise Exit(USAGE, f"An output would replace {path}; choose another output folder.")


def _check_no_twin(ours: Destination) -> None:
    """As FLAIRs, x.nii and x_FLAIR.nii would both give x_desc-preproc_FLAIR.nii.gz."""
    plain, image = ours.entities.removesuffix(f"_{ours.suffix}"), ours.output("preproc")
    for name in {plain, f"{plain}_{ours.suffix}"} - {ours.entities}:
        if image in recorded_files(ours.root, read_record(replace(ours, entities=name).record)):
            raise Exit(
                CANNOT_CREATE, f"{image} is a result of {name}; choose another output folder."
            )
