"""Find a parcellation in TemplateFlow's listing, and fetch it."""

from pathlib import Path

from ..errors import RefusalError
from ..files.entities import entities
from .atlas_choice import AtlasChoice, table_of
from .templateflow import cache_root, download, is_present, template_folder

# Human adult templates that come first when an atlas is in several.
_PREFERRED = ("MNI152NLin2009cAsym", "MNI152NLin6Asym")
_GRID = ("tpl", "cohort", "res")


def fetch_atlas(choice: AtlasChoice) -> tuple[str, Path, Path]:
    """The template, the label image and its table. The image is the finest that is at hand."""
    images = _with_tables(choice, _variant(choice, _listed(choice)))
    ranks = {name: rank for rank, name in enumerate(_PREFERRED)}
    template = min(map(_template, images), key=lambda name: (ranks.get(name, len(ranks)), name))
    image = max((path for path in images if _template(path) == template), key=is_present)
    download([image, images[image]])
    return template, image, images[image]


def _listed(choice: AtlasChoice) -> list[Path]:
    """The label images of all versions of the atlas."""
    root = cache_root(choice.template or _PREFERRED[0])
    pattern = "tpl-*_atlas-*_dseg.nii.gz"
    if choice.template:
        paths = sorted(template_folder(root, choice.template).glob(pattern))
    else:
        paths = sorted(root.glob(f"tpl-*/{pattern}"))
    name = choice.entities["atlas"]
    if found := [path for path in paths if entities(path)["atlas"] == name]:
        return found
    known = ", ".join(sorted({entities(path)["atlas"] for path in paths})) or "none"
    where = f" in {choice.template}" if choice.template else ""
    raise RefusalError(
        f"TemplateFlow has no atlas {name}{where}; give a label image, or one of these: {known}."
    )


def _variant(choice: AtlasChoice, images: list[Path]) -> list[Path]:
    found = {p: {k: v for k, v in entities(p).items() if k not in _GRID} for p in images}
    if chosen := [path for path in images if found[path] == choice.entities]:
        return chosen
    versions = sorted({str(AtlasChoice(names, None, None)) for names in found.values()})
    raise RefusalError(f"TemplateFlow has no atlas {choice}; choose from {', '.join(versions)}.")


def _with_tables(choice: AtlasChoice, images: list[Path]) -> dict[Path, Path]:
    if tables := {path: table for path in images if (table := table_of(path))}:
        return tables
    cure = "leave out the space, or " if choice.template else ""
    raise RefusalError(
        f"TemplateFlow has no table of labels for {choice}; {cure}give a copy of "
        f"{images[0].name} with a table of your own."
    )


def _template(path: Path) -> str:
    found = entities(path)
    return ":cohort-".join(found[key] for key in ("tpl", "cohort") if key in found)
