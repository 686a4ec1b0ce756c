"""The table of a scan's outputs, and the name of each of its files."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from ...stages.files.entities import entities
from ...stages.settings import OTHER


@dataclass(frozen=True)
class Output:
    """One kind of file. In `ending`, the name's last part, {channel} stands for the contrast.

    description: for the sidecar; an output without one has no sidecar.
    per: "channel" or "tissue", if there is a file for each.
    sidecar: further fields of the sidecar.
    """

    ending: str
    description: str = ""
    desc: str = ""
    label: str = ""
    per: str = ""
    sidecar: dict[str, Any] = field(default_factory=dict)


# A row is written for each `MethodResult` and `SpaceResult` that has its key. The value there is a
# file, a list of files if the row has `per`, or the content of a JSON file.
OUTPUTS = {
    "preproc": Output(
        "{channel}.nii.gz", "The input divided by its bias field", desc="preproc", per="channel"
    ),
    "biasfield": Output(
        "{channel}.nii.gz",
        "The multiplicative bias field, with a geometric mean of 1 in the mask",
        desc="biasfield",
        per="channel",
        sidecar={"SkullStripped": False},
    ),
    "brain_mask": Output(
        "mask.nii.gz",
        "Grey matter, white matter and CSF, sulcal CSF included",
        desc="brain",
        sidecar={"Type": "Brain"},
    ),
    "foreground_mask": Output(
        "mask.nii.gz",
        "The voxels to which the field was fitted",
        desc="foreground",
        sidecar={"Type": "ROI"},
    ),
    "probseg": Output("probseg.nii.gz", "The tissue's fraction of each voxel", per="tissue"),
    "modulated": Output(
        "probseg.nii.gz",
        "The tissue's fraction times the Jacobian, affine part included, which keeps its volume",
        desc="modulated",
        per="tissue",
    ),
    "dseg": Output("dseg.nii.gz", "The tissue with the largest fraction: 1 GM, 2 WM, 3 CSF"),
    "aseg": Output("dseg.nii.gz", "The structures, in FreeSurfer's codes", desc="aseg"),
    "aseg_table": Output("dseg.tsv", desc="aseg"),
    "wmh": Output("probseg.nii.gz", "The probability of a white matter lesion", label="WMH"),
    "icv_mask": Output(
        "mask.nii.gz",
        "Everything inside the skull, down to the foramen magnum",
        desc="icv",
        sidecar={"Type": "ROI"},
    ),
    "aparcaseg": Output(
        "dseg.nii.gz",
        "The structures, with the cerebral cortex in the DKT parcels, in FreeSurfer's codes",
        desc="aparcaseg",
    ),
    "aparcaseg_table": Output("dseg.tsv", desc="aparcaseg"),
    "thickness": Output(
        "thickness.nii.gz",
        "The cerebral cortex's thickness within its ribbon, and 0 elsewhere",
        desc="cortex",
        sidecar={"Units": "mm"},
    ),
    "cortex_table": Output(
        "atlas-DKT_cortex.tsv",
        "The cerebral cortex in each DKT parcel, and then in each lobe",
        sidecar={
            "index": {"Description": "The parcel's code in the aparcaseg image; n/a for a lobe"},
            "name": {"Description": "FreeSurfer's name for the parcel, or the lobe's"},
            "volume_ml": {"Description": "Volume of the cortex's voxels", "Units": "mL"},
            "area_mm2": {"Description": "Area of the white surface", "Units": "mm^2"},
            "thickness_mm": {"Description": "Mean thickness over that surface", "Units": "mm"},
            "reason": {"Description": "Why a measure is n/a, if one is"},
        },
    ),
    "metrics": Output("metrics.json"),
}
# Written for each `RegionsResult`.
REGIONS = Output(
    "volumes.tsv",
    "The tissues in each region of an atlas; n/a if the scan or the atlas lacks the region",
    sidecar={
        "index": {"Description": "The region's value in the atlas's image"},
        "name": {"Description": "The region's name in the atlas's table"},
        "gm_ml": {"Description": "Volume of grey matter", "Units": "mL"},
        "wm_ml": {"Description": "Volume of white matter", "Units": "mL"},
    },
)
CHANNEL_TRANSFORM = "mode-image_xfm.txt"
# Written with --longitudinal: the first three for the person, and the rest for each session.
PERSON_OUTPUTS = {
    "changes": Output("changes.tsv", "The change of each measure from each session to the next"),
    "lesions": Output("label-WMH_changes.tsv", "The WM lesions that changed in each step"),
    "template": Output(
        "desc-template_{channel}.nii.gz", "The mean of the person's aligned sessions, 1 in WM"
    ),
    "to_template": Output("from-{channel}_to-individual_mode-image_xfm.h5"),
    "from_template": Output("from-individual_to-{channel}_mode-image_xfm.h5"),
    "growth": Output(
        "space-individual_desc-change_map.nii.gz",
        "The local change of volume since the session before",
    ),
    "changed_lesions": Output(
        "label-WMH_desc-change_dseg.nii.gz",
        "WM lesions since the session before: 1 new or grown, 2 shrunk or gone",
    ),
    "lesion_codes": Output("label-WMH_desc-change_dseg.tsv"),
}
FAILURE, RECORD = "_failure.json", "_record.json"
RATINGS = "ratings.tsv"  # the user's own file, at the top of the output folder
_AFTER_SPACE = ("split-", "recording-", "chunk-")


@dataclass(frozen=True)
class Destination:
    """Where one scan's files go.

    entities: the start of every name, such as "sub-01_ses-2_run-1".
    suffix: the first channel's.
    folder: for the images, from the root: "sub-01/ses-2/anat", or "." outside BIDS.
    """

    root: Path
    entities: str
    suffix: str
    folder: Path = Path()

    @classmethod
    def of_image(cls, root: Path, stem: str, contrast: str) -> "Destination":
        """Outside BIDS. Names keep a final _T2w or the like, so contrasts can share a folder."""
        return cls(root, stem if contrast == OTHER else stem.removesuffix("_T1w"), contrast)

    @property
    def name(self) -> str:
        return f"{self.entities}_{self.suffix}"

    @property
    def subject(self) -> str | None:
        return self.folder.parts[0] if self.folder.parts else None

    @cached_property
    def labels(self) -> dict[str, str]:
        """Each entity's. The subject and session are the folders', which may hold an underscore."""
        named = {key: value for key, value in entities(self.name, padded=True).items() if value}
        return named | {folder[:3]: folder[4:] for folder in self.folder.parts[:-1]}

    @property
    def record(self) -> Path:
        # No suffix, because the labels' names have none: a session's T1w and T2w would share them.
        return records_folder(self.root, self.subject) / f"{self.entities}{RECORD}"

    @property
    def failure(self) -> Path:
        return self.record.with_name(f"{self.name}{FAILURE}")

    @property
    def section(self) -> Path:
        folder = self.root / self.subject / "figures" if self.subject else self.record.parent
        return folder / f"{self.entities}_desc-report_{self.suffix}.json"

    @property
    def thumbnail(self) -> Path:
        return self.section.with_name(f"{self.entities}_desc-thumbnail_{self.suffix}.jpg")

    @property
    def page(self) -> Path:
        return self.root / f"{self.subject or self.entities}.html"

    def output(self, key: str, item: str = "", method: str = "", space: str = "") -> Path:
        """A file of `OUTPUTS[key]`, for a channel or tissue and for any method but the first."""
        row = OUTPUTS[key]
        label = item if row.per == "tissue" else row.label
        desc = method + row.desc.capitalize() if method else row.desc
        ending = row.ending.format(channel=item or self.suffix)
        named = self
        if not self.subject and ending.startswith(f"{self.suffix}."):  # once is enough
            named = replace(self, entities=self.entities.removesuffix(f"_{self.suffix}"))
        return named.file(space, label and f"label-{label}", desc and f"desc-{desc}", ending)

    def change_file(self, key: str) -> Path:
        return self.file(PERSON_OUTPUTS[key].ending.format(channel=self.suffix))

    def in_spaces(self, key: str, item: str = "") -> dict[str, Path]:
        """The stored files of `OUTPUTS[key]`, by what follows "space-" in their names."""
        names = self.entities.split("_")
        late = [name for name in names if name.startswith(_AFTER_SPACE)]
        early = replace(self, entities="_".join(name for name in names if name not in late))
        found = {}
        for middle, path in _matching(early.output(key, item, space="space-*")).items():
            parts = middle.split("_")
            if [part for part in parts if part.startswith(_AFTER_SPACE)] == late:
                found["_".join(part for part in parts if part not in late)] = path
        return found

    def atlases(self) -> dict[str, Path]:
        """The stored tables of regions, by the atlas's part of their names."""
        found = _matching(self.file("atlas-*", REGIONS.ending))
        return {f"atlas-{rest}": path for rest, path in found.items()}

    def file(self, *parts: str) -> Path:
        """A file in the images' folder, from the parts of its name that follow the entities."""
        names = self.entities.split("_")
        if parts[0].startswith("space-") and self.subject:
            # The source's entities that BIDS puts between `space` and `res` move there.
            late = [name for name in names if name.startswith(_AFTER_SPACE)]
            space, *resolution = parts[0].split("_")
            names = [name for name in names if name not in late]
            parts = (space, *late, *resolution, *parts[1:])
        return self.root / self.folder / "_".join([*names, *filter(None, parts)])


@dataclass(frozen=True)
class PersonDestination(Destination):
    """Where the files go that are made from all of a person's sessions."""

    @classmethod
    def of(cls, root: Path, subject: str, suffix: str = "T1w") -> "PersonDestination":
        return cls(root, subject, suffix, Path(subject, "anat"))

    @property
    def record(self) -> Path:
        return records_folder(self.root, self.subject) / "longitudinal" / f"{self.entities}{RECORD}"

    @property
    def failure(self) -> Path:
        return self.record.with_name(f"{self.entities}{FAILURE}")

    @property
    def section(self) -> Path:
        return super().section.with_name(f"{self.entities}_desc-report_changes.json")


def mask_key(contrast: str) -> str:
    """The row of `OUTPUTS` for the mask, which is no brain in an image of any other kind."""
    return "foreground_mask" if contrast == OTHER else "brain_mask"


def _matching(pattern: Path) -> dict[str, Path]:
    """The files of a name with one *, by what stands in its place."""
    start, _, end = pattern.name.rpartition("*")
    paths = pattern.parent.iterdir()
    found = (path for path in paths if path.name.startswith(start) and path.name.endswith(end))
    return {path.name[len(start) : -len(end)]: path for path in found}


def records_folder(root: Path, subject: str | None) -> Path:
    return root / subject / "log" if subject else root / "logs"


def group_files(root: Path, suffix: str) -> list[Path]:
    """The group's table, its sidecar and its page."""
    return [root / f"group_{suffix}.{extension}" for extension in ("tsv", "json", "html")]


def group_record(root: Path, suffix: str) -> Path:
    """It lists all of the group's files, with their checksums."""
    return root / "logs" / f"group_{suffix}_files.json"


def group_change_files(root: Path, suffix: str) -> list[Path]:
    """The table of changes and that of lesions, each followed by its sidecar."""
    stems = (f"group_{suffix}_{label}changes" for label in ("", "label-WMH_"))
    return [root / f"{stem}.{extension}" for stem in stems for extension in ("tsv", "json")]


def group_regions_file(root: Path, suffix: str, atlas: str) -> Path:
    # With the ending of the scans' tables, its sidecar would be inherited by all of them.
    return root / f"group_{suffix}_{atlas}_regions.tsv"


def group_cortex_file(root: Path, suffix: str) -> Path:
    return root / f"group_{suffix}_atlas-DKT_parcels.tsv"


def stored_group_regions(root: Path, suffix: str) -> list[Path]:
    """The group's table of the cortex and of each atlas, and their sidecars."""
    atlases = _matching(group_regions_file(root, suffix, "atlas-*")).values()
    tables = (group_cortex_file(root, suffix), *atlases)
    return [path for table in tables for path in (table, table.with_suffix(".json"))]
