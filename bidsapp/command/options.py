"""The options of both commands. `--help` ends here, so this imports nothing heavy."""

import argparse
import math
import re
import sys
import textwrap
from collections.abc import Callable, Iterator
from dataclasses import fields
from itertools import pairwise
from pathlib import Path
from typing import Any, NoReturn

from ... import __version__  # pyright: ignore[reportMissingImports]
from ...stages.methods import ALL_METHODS, METHODS, Method
from ...stages.settings import CONTRASTS, OTHER, SKULL_STRIPS, SLICE_MODELS, Settings
from .exit_codes import UNKNOWN_LEVEL, USAGE, Exit

_DEFAULTS = Settings()
_NATIVE_SPACES = ("T1w", "anat")  # results on the scan's own grid are always written
_LEAST_MIB = 350  # no scan can be processed in less


class _Parser(argparse.ArgumentParser):
    def __init__(self, prog: str, description: str, methods: dict[str, Method]) -> None:
        listed = (
            textwrap.fill(
                method.summary, 79, initial_indent=f"  {name:<9}", subsequent_indent=" " * 11
            )
            for name, method in methods.items()
        )
        super().__init__(
            prog=prog,
            description=textwrap.fill(description, 79),
            epilog="\n".join(["methods:", *listed]),
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,  # or a later option could break users' scripts
        )

    def parse_args(self, args: Any = None, namespace: Any = None) -> Any:  # type: ignore[override]
        """An option that takes a list swallows the paths that follow it; take them back."""
        args = list(sys.argv[1:] if args is None else args)
        try:
            return super().parse_args(args, namespace)
        except Exit as error:
            positionals = [action for action in self._actions if not action.option_strings]
            for start, end in self._lists(args):
                paths = args[max(start + 2, end - len(positionals)) : end]
                if len(paths) == len(positionals) and Path(paths[0]).exists():
                    return super().parse_args([*paths, *args[: end - len(paths)], *args[end:]])
                if len(paths) == len(positionals) and "are required" in error.message:
                    hint = (
                        f"{args[start]} took {' '.join(paths)} as its values; put the paths first"
                    )
                    self.error(f"{hint}, and check that {paths[0]} exists")
            raise

    def _lists(self, args: list[str]) -> Iterator[tuple[int, int]]:
        """Where each option that takes a list starts, and where its words end."""
        names = {name for a in self._actions if a.nargs == "+" for name in a.option_strings}
        starts = [index for index, word in enumerate(args) if word.startswith("-")]
        return (span for span in pairwise([*starts, len(args)]) if args[span[0]] in names)

    def error(self, message: str) -> NoReturn:
        code = UNKNOWN_LEVEL if message.startswith("argument analysis_level") else USAGE
        raise Exit(code, f"{message}; see {self.prog} --help.")


def build_parser() -> argparse.ArgumentParser:
    """The parser of `unshade`."""
    parser = _Parser(
        "unshade",
        "Find the brain, remove the bias field and measure the tissues, structures and lesions "
        "in the anatomical scans of a BIDS dataset.",
        METHODS,
    )
    parser.add_argument("bids_dir", type=_path, help="the root folder of the BIDS dataset")
    parser.add_argument("output_dir", type=_path, help="the folder for derivatives and reports")
    parser.add_argument(
        "analysis_level",
        choices=("participant", "group"),
        help="participant processes scans; group tabulates those that were processed",
    )
    _add_selection(parser.add_argument_group("choosing scans"))
    _add_methods(processing := parser.add_argument_group("processing"), METHODS)
    processing.add_argument(
        "--channels",
        nargs="+",
        choices=CONTRASTS,
        default=list(_DEFAULTS.channels),
        metavar="SUFFIX",
        help=f"contrasts to use together, of {', '.join(CONTRASTS)}; "
        "the first gives the grid (default: T1w)",
    )
    processing.add_argument(
        "-d",
        "--derivatives",
        nargs="+",
        action="extend",
        metavar="[NAME=]PATH",
        help="take the masks and the edited labels of these derivative datasets as given",
    )
    processing.add_argument(
        "--average-runs",
        action="store_true",
        help="align and average the runs of one protocol in each session, and process that",
    )
    processing.add_argument(
        "--longitudinal",
        action="store_true",
        help="also fit each person's sessions together, and measure what changed between them",
    )
    processing.add_argument(
        "--reports-only",
        action="store_true",
        help="process nothing; rebuild the pages and the methods text from the stored results",
    )
    processing.add_argument(
        "--freesurfer-tables",
        action="store_true",
        help="at the group level, also write the tables of asegstats2table and aparcstats2table",
    )
    _add_templates(parser.add_argument_group("templates"))
    _add_resources(resources := parser.add_argument_group("resources"))
    resources.add_argument(
        "--use-plugin", type=_path, metavar="FILE", help="a YAML file that names a Nipype plugin"
    )
    _add_messages(parser)
    return parser


def build_image_parser() -> argparse.ArgumentParser:
    """The parser of `unshade-image`."""
    parser = _Parser(
        "unshade-image",
        "Find the brain, remove the bias field and measure the tissues, structures and lesions "
        "in one image.",
        ALL_METHODS,
    )
    parser.add_argument("file", type=_path, help="the image, as NIfTI, .mgz, or .hdr with .img")
    parser.add_argument("output_dir", type=_path, help="the folder for the results")
    processing = parser.add_argument_group("processing")
    processing.add_argument(
        "--contrast",
        choices=(*CONTRASTS, OTHER),
        help="the image's contrast; other corrects any MR image or 4-D series, such as an EPI or "
        "a knee, and labels nothing (default: the one that its name ends in, or else T1w)",
    )
    processing.add_argument(
        "--bias-only",
        action="store_true",
        help="stop after the bias field, and label no tissues; a 4-D series gets one field",
    )
    processing.add_argument(
        "--mask", type=_path, metavar="FILE", help="use this mask instead of finding the brain"
    )
    _add_methods(processing, ALL_METHODS)
    parser.set_defaults(methods=None)  # the contrast decides
    _add_templates(parser.add_argument_group("templates"))
    _add_resources(parser.add_argument_group("resources"))
    _add_messages(parser)
    return parser


def _add_selection(group: Any) -> None:
    group.add_argument(
        "--participant-label",
        "--participant_label",
        nargs="+",
        action="extend",
        type=_label("sub-"),
        metavar="LABEL",
        help="the participants to take, with or without sub- (default: all)",
    )
    group.add_argument(
        "--session-label",
        "--session-id",
        nargs="+",
        action="extend",
        type=_label("ses-"),
        metavar="LABEL",
        help="the sessions to take, with or without ses- (default: all)",
    )
    group.add_argument(
        "--bids-filter-file",
        type=_path,
        metavar="FILE",
        help="JSON with PyBIDS entities under t1w, t2w, pdw, flair or unit1; "
        'null is absent, "*" any',
    )
    group.add_argument(
        "--skip-bids-validation",
        "--skip_bids_validation",
        "--skip_bids_validator",
        action="store_true",
        help="process files whose names are not valid BIDS",
    )


def _add_methods(group: Any, methods: dict[str, Method]) -> None:
    group.add_argument(
        "--method",
        dest="methods",
        nargs="+",
        choices=tuple(methods),
        default=list(_DEFAULTS.methods),
        metavar="NAME",
        help=f"one or more of {', '.join(methods)}; "
        f"the first gets the plain file names (default: {_DEFAULTS.methods[0]})",
    )
    group.add_argument(
        "--skull-strip",
        choices=SKULL_STRIPS,
        default=_DEFAULTS.skull_strip,
        help="how to find the brain; auto recognises a stripped scan (default: auto)",
    )
    group.add_argument(
        "--slices",
        choices=SLICE_MODELS,
        default=_DEFAULTS.slices,
        help=f"slice-wise gain, {_for('slices')}; "
        "auto looks at the sidecar and the image (default: auto)",
    )
    group.add_argument(
        "--field-smoothness",
        type=float,
        metavar="X",
        help=f"the penalty on a rough field, {_for('field_smoothness')} "
        "(default: chosen from the data)",
    )
    group.add_argument(
        "--polynomial-order",
        type=int,
        metavar="N",
        help=f"the field's highest order, {_for('polynomial_order')} (default: the paper's)",
    )
    group.add_argument(
        "--neighbourhood-weight",
        type=float,
        metavar="X",
        help=f"how much neighbours sway a voxel's label, {_for('neighbourhood_weight')} "
        "(default: the method's own)",
    )


def _add_templates(group: Any) -> None:
    group.add_argument(
        "--template",
        metavar="NAME[:cohort-C]",
        help="take the priors from this TemplateFlow template (default: the bundled ICBM152)",
    )
    group.add_argument(
        "--output-spaces",
        nargs="+",
        action="extend",
        metavar="NAME[:cohort-C][:res-N]",
        help="also write the results on the grids of these TemplateFlow templates",
    )
    group.add_argument(
        "--modulate",
        action="store_true",
        help="also write each tissue times the Jacobian in each output space, for morphometry",
    )
    group.add_argument(
        "--atlases",
        nargs="+",
        action="extend",
        metavar="ATLAS",
        help="measure GM and WM in the regions of TemplateFlow's NAME[:desc-D][:space-T][:res-N], "
        "such as HOCPA:desc-th25, or of your own FILE.nii.gz:space-T, with FILE.tsv beside it",
    )
    group.add_argument(
        "--fill-cortex",
        action="store_true",
        help="share all of the cerebral cortex out among the cortical regions of each atlas",
    )
    group.add_argument(
        "--no-cortex",
        action="store_false",
        dest="cortex",
        help="leave out the cortex's DKT parcels and its thickness",
    )


def _add_resources(group: Any) -> None:
    group.add_argument(
        "--nprocs",
        "--nthreads",
        "--n-cpus",
        "--n_cpus",
        type=_positive(int),
        metavar="N",
        help="cores to use in all (default: those that this process may use)",
    )
    group.add_argument(
        "--omp-nthreads",
        type=_positive(int),
        metavar="N",
        help="threads for each step (default: the cores, shared among the scans, at most 8)",
    )
    memory = group.add_mutually_exclusive_group()
    memory.add_argument(
        "--mem-gb",
        "--mem_gb",
        type=_positive(float),
        metavar="GIB",
        help="memory to use in all (default: nine tenths of what this process may use)",
    )
    memory.add_argument(
        "--mem-mb", "--mem_mb", type=_positive(float), metavar="MIB", help="the same in MiB"
    )
    memory.add_argument(
        "--mem", type=_gibibytes, metavar="SIZE", help="the same with a unit, as in 8G or 8000M"
    )
    group.add_argument(
        "-w",
        "--work-dir",
        type=_path,
        metavar="DIR",
        help="where to keep files while a scan is processed (default: the temporary folder)",
    )
    group.add_argument(
        "--keep-work", action="store_true", help="keep the work folder, for debugging"
    )
    group.add_argument(
        "--write-graph", action="store_true", help="draw the workflow's graph in the logs folder"
    )


def _add_messages(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--version", action="version", version=f"unshade {__version__}")
    parser.add_argument(
        "--notrack", action="store_true", help="does nothing: unshade never sends usage data"
    )
    loudness = parser.add_mutually_exclusive_group()
    loudness.add_argument(
        "-v", "--verbose", action="store_true", help="also print each step as it starts"
    )
    loudness.add_argument("-q", "--quiet", action="store_true", help="print only errors")


def _for(option: str) -> str:
    return "for " + " and ".join(name for name, m in METHODS.items() if option in m.options)


def _path(text: str) -> Path:
    if not text:  # usually a shell variable that was not set
        raise argparse.ArgumentTypeError("the path is empty")
    return Path(text).absolute()


def _label(prefix: str) -> Callable[[str], str]:
    # A label read from a Windows text file ends in a carriage return.
    return lambda text: text.strip().removeprefix(prefix).rstrip("/")


def _positive(kind: Callable[[str], float]) -> Callable[[str], float]:
    def convert(text: str) -> float:
        if not 0 < (value := kind(text)) < math.inf:
            raise argparse.ArgumentTypeError(f"{text} is not a positive number")
        return value

    convert.__name__ = kind.__name__  # argparse's messages name the type by it
    return convert


def _gibibytes(text: str) -> float:
    """A bare number is in MiB to fMRIPrep and in GiB to MRIQC. Its size tells which is meant."""
    match = re.fullmatch(r"(\d+\.?\d*) *(?:([KMGT])(?:I?B)?)?", text.strip().upper())
    if not match or not (number := float(match[1])):
        raise argparse.ArgumentTypeError(f"{text} is not a size such as 8G or 8000M")
    unit = match[2] or ("G" if number < _LEAST_MIB else "M")
    return number * 1024.0 ** ("KMGT".index(unit) - 2)


def _spaces(words: list[str]) -> Iterator[str]:
    """fMRIPrep's spaces in our form. Its modifiers come in any order, and may be repeated."""
    for word in words:
        name, *modifiers = word.split(":")
        if name not in _NATIVE_SPACES:
            cohorts = [f":{part}" for part in modifiers if part.startswith("cohort-")]
            others = [f":{part}" for part in modifiers if not part.startswith("cohort-")]
            yield from (name + c + other for c in cohorts or [""] for other in others or [""])


def settings_from(options: argparse.Namespace, **overrides: Any) -> Settings:
    """The settings that shape the results; resources are decided for each scan later."""
    names = {field.name for field in fields(Settings)} - {"omp_nthreads", "memory_gb"}
    given = {name: value for name in names if (value := getattr(options, name, None)) is not None}
    given["output_spaces"] = list(_spaces(given.get("output_spaces", [])))
    try:
        return Settings(**given | overrides)
    except ValueError as error:
        message = re.sub(
            r"\b[a-z]+_[a-z]+\b",
            lambda word: "--" + word[0].replace("_", "-") if word[0] in names else word[0],
            str(error),
        )
        raise Exit(USAGE, f"{message}.") from None
