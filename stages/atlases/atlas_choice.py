"""What a user's text for an atlas means. The command line imports this, so it stays light."""

import os
import re
from dataclasses import dataclass
from pathlib import Path

from ..files.entities import entities, stem

_FORM = re.compile(r"(?P<source>.+?)(?P<modifiers>(:[a-z]+-[A-Za-z0-9]+)*)", re.DOTALL)
_LABEL = "[A-Za-z0-9]+"
VARIANTS = ("seg", "scale", "desc")  # the entities that tell an atlas's versions apart


@dataclass(frozen=True)
class AtlasChoice:
    """One of TemplateFlow's parcellations, or a user's label image.

    entities: `atlas`, and any of `VARIANTS`.
    template: "NAME[:cohort-C]"; None leaves the choice to TemplateFlow's listing.
    resolution: of TemplateFlow's image, without padding; None is the lowest in number.
    """

    entities: dict[str, str]
    template: str | None
    file: Path | None
    resolution: str | None = None

    @classmethod
    def parse(cls, text: str) -> "AtlasChoice":
        """From NAME or FILE, followed by modifiers such as :desc-D and :space-T in any order."""
        form = _FORM.fullmatch(text)
        source, modifiers = (form["source"], form["modifiers"]) if form else ("", "")
        given = dict(modifier.split("-") for modifier in modifiers.split(":")[1:])
        if re.fullmatch(_LABEL, source):
            file, found = None, {"atlas": source}
        elif re.search(r"\.nii(\.gz)?$", source, re.IGNORECASE):
            file = Path(source).expanduser().absolute()
            found = _named_in(file)
        else:
            raise ValueError(
                f"atlas {text!r} is not of the form NAME[:desc-D][:space-T][:res-N] or "
                "FILE.nii[.gz][:space-T]"
            )
        resolution = None if file else given.pop("res", "").lstrip("0") or None
        if unknown := given.keys() - {"atlas", *VARIANTS, "space", "cohort"}:
            raise ValueError(f"atlas {text!r} takes no {min(unknown)}; leave it out")
        found |= given
        if not found.get("space") and (file or found.get("cohort")):
            raise ValueError(f"the space of atlas {text!r} is not known; add :space-NAME to it")
        names = {
            key: re.sub("[^A-Za-z0-9]", "", found.get(key, "")) for key in ("atlas", *VARIANTS)
        }
        if not names["atlas"]:
            raise ValueError(f"atlas {text!r} needs a name for its outputs; add :atlas-NAME to it")
        template = ":cohort-".join(filter(None, (found.get("space"), found.get("cohort"))))
        named = {key: name for key, name in names.items() if name}
        return cls(named, template or None, file, resolution)

    @property
    def name(self) -> str:
        """Its part of a file's name, such as "atlas-HOCPA_desc-th25"."""
        return "_".join(f"{key}-{value}" for key, value in self.entities.items())

    @property
    def title(self) -> str:
        return " ".join(self.entities.values())

    def __str__(self) -> str:
        """A text that means the same in any working folder."""
        pairs = [f"{k}-{v}" for k, v in self.entities.items() if self.file or k != "atlas"]
        pairs += [f"space-{self.template}"] if self.template else []
        pairs += [f"res-{self.resolution}"] if self.resolution else []
        return ":".join([str(self.file or self.entities["atlas"]), *pairs])


def table_of(image: Path) -> Path | None:
    """The table that lies beside a label image."""
    twins = filter(os.path.lexists, [image.with_name(f"{stem(image)}.tsv")])
    return table_among(image, [*twins, *sorted(image.parent.glob("*_dseg.tsv"))])


def table_among(image: Path, tables: list[Path]) -> Path | None:
    """The table of the same name, or else the one that the atlas inherits by the rules of BIDS."""
    if (twin := image.with_name(f"{stem(image)}.tsv")) in tables:
        return twin
    ours = entities(image)
    inherited = [
        path
        for path in tables
        if path.name.endswith("_dseg.tsv")
        if (theirs := entities(path)).items() <= ours.items() and {"atlas", "seg"} & theirs.keys()
    ]
    return max(inherited, key=lambda path: len(entities(path)), default=None)


def _named_in(file: Path) -> dict[str, str]:
    # With a suffix added, as the last part of a name that is not BIDS may be an entity.
    found = {key: value for key, value in entities(f"{stem(file)}_").items() if value}
    space, _, cohort = found.get("space", found.get("tpl", "")).partition("+")
    plain = re.sub(r"(^|_)((space|tpl|cohort|res|seg|scale|desc)-[^_]*|dseg$)", "", stem(file))
    atlas = found.get("atlas") or plain or found.pop("seg", "")
    return {"cohort": cohort} | found | {"atlas": atlas, "space": space}
