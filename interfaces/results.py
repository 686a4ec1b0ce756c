"""What the stages hand to the report and the writers. Images are uncompressed NIfTI files."""

from typing import Any, NotRequired, TypedDict

from ..stages.correction import FitRecord


class AnatomyResult(TypedDict):
    """The structures of one scan. A scan that came stripped has no `icv_mask`.

    aseg, aseg_table: FreeSurfer's codes, and their names. wmh: the probability of a WM lesion.
    volumes: in ml, under the metrics' keys. unmeasured: the reason for each that is None.
    """

    aseg: str
    aseg_table: str
    wmh: str
    icv_mask: NotRequired[str]
    volumes: dict[str, float | None]
    unmeasured: dict[str, str]
    flags: NotRequired[list[str]]


class MethodResult(TypedDict):
    """One method's outputs for one scan. A run for the field alone has no labels or metrics.

    preproc, biasfield: one file per channel, each on that channel's own grid.
    offsets: what was subtracted from each channel, if anything was from any.
    probseg: GM, WM and CSF.
    misfit: on a coarse grid, −1 in a flagged dark region and 1 in a flagged bright one.
    metrics: the flat content of the metrics file, with `flags`.
    The first method also has the keys of `AnatomyResult`, but for `volumes`, which join `metrics`,
    and those of the cortex: its parcels and their names, its thickness, and its table.
    """

    fit: FitRecord
    preproc: list[str]
    biasfield: list[str]
    flags: list[str]
    offsets: NotRequired[list[float]]
    misfit: NotRequired[str]
    dseg: NotRequired[str]
    probseg: NotRequired[list[str]]
    metrics: NotRequired[dict[str, Any]]
    aseg: NotRequired[str]
    aseg_table: NotRequired[str]
    wmh: NotRequired[str]
    icv_mask: NotRequired[str]
    aparcaseg: NotRequired[str]
    aparcaseg_table: NotRequired[str]
    thickness: NotRequired[str]
    cortex_table: NotRequired[str]
    unmeasured: NotRequired[dict[str, str]]


class Registration(TypedDict):
    """ITK composite transforms between the scan and a template such as "MNIInfant:cohort-2"."""

    template: str
    to_template: str
    from_template: str


class SpaceResult(TypedDict):
    """The first method's outputs on a template's grid. `resolution` is the N of "res-N".

    modulated: GM, WM and CSF, each times the Jacobian.
    """

    registration: Registration
    resolution: str | None
    preproc: str
    brain_mask: str
    dseg: str
    probseg: list[str]
    modulated: NotRequired[list[str]]
    aseg: NotRequired[str]
    wmh: NotRequired[str]
    aparcaseg: NotRequired[str]
    thickness: NotRequired[str]


class RegionsResult(TypedDict):
    """A table of the first method's GM and WM in each region of one atlas.

    atlas: its part of a file's name, such as "atlas-HOCPA_desc-th25".
    checksum: of its label image and its table.
    filled: whether its regions were made to fill the cortex.
    warning: what is known to be wrong with their names.
    """

    atlas: str
    template: str
    checksum: str
    volumes: str
    filled: NotRequired[bool]
    warning: NotRequired[str]


class Session(TypedDict):
    """What is needed of one session's own run to measure change.

    preproc: each corrected channel. metrics: a file, or its content.
    years: since the first session. protocol: the fields of its sidecar that must not change.
    """

    label: str
    preproc: list[str]
    brain_mask: str
    aseg: str
    metrics: str | dict[str, Any]
    years: NotRequired[float | None]
    protocol: NotRequired[dict[str, Any]]


class SessionResult(TypedDict):
    """pose: the affine part of the map from the person's template to this session.
    growth, changed_lesions: since the session before, for all but the first.
    """

    pose: list[list[float]]
    to_template: str
    from_template: str
    growth: NotRequired[str]
    changed_lesions: NotRequired[str]


class ChangeResult(TypedDict):
    """One person's change. There is no `template` if no two sessions could be compared.

    changes, lesions: TSV files. sessions: those that were compared, by their labels.
    steps: each one's `earlier` and `later` label, and its `flags`.
    """

    changes: str
    lesions: str
    sessions: dict[str, SessionResult]
    steps: list[dict[str, Any]]
    template: NotRequired[str]
