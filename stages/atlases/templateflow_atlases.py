"""Find a parcellation in TemplateFlow's listing, and fetch it."""

from collections import defaultdict
from pathlib import Path

from ..errors import RefusalError
from ..files.entities import entities
from .atlas_choice import AtlasChoice, table_among
from .region_names import counts_from_zero
from .templateflow import cache_root, download, has_brain, published, template_folder

# Human adult templates that come first when an atlas is in several.
_PREFERRED = ("MNI152NLin2009cAsym", "MNI152NLin6Asym")
_GRID = ("tpl", "cohort", "res")
_PATTERN = "tpl-*_atlas-*_dseg.*"


def fetch_atlas(choice: AtlasChoice) -> tuple[str, Path, Path]:
    """The template, the label image and its table.

    What else the cache holds counts only for an atlas that the `templateflow` package lacks.
    """
    root = cache_root(choice.template or _PREFERRED[0])
    folder = template_folder(root, choice.template) if choice.template else None
    pattern = f"{folder.relative_to(root).as_posix() if folder else 'tpl-*'}/{_PATTERN}"
    listed = published(root, pattern)
    if not (images := _with_tables(_versions(choice, listed), listed)):
        listed = sorted({*listed, *root.glob(pattern)})
        if not (images := _with_tables(_versions(choice, listed), listed)):
            raise _refusal(choice, listed)
    ranks = {name: rank for rank, name in enumerate(_PREFERRED)}
    template = min(map(_template, images), key=lambda name: (ranks.get(name, len(ranks)), name))
    image = _at_resolution(choice, [path for path in images if _template(path) == template])
    download([image, images[image]])
    return template, image, images[image]


def _names(image: Path) -> dict[str, str]:
    return {key: value for key, value in entities(image).items() if key not in _GRID}


def _images(listed: list[Path]) -> list[Path]:
    return [path for path in listed if path.name.endswith("_dseg.nii.gz")]


def _versions(choice: AtlasChoice, listed: list[Path]) -> list[Path]:
    """The atlas's images, in any template and at any resolution."""
    return [path for path in _images(listed) if _names(path) == choice.entities]


def _with_tables(images: list[Path], listed: list[Path]) -> dict[Path, Path]:
    tables = defaultdict(list)
    for path in listed:
        if path.suffix == ".tsv":
            tables[path.parent].append(path)
    return {path: table for path in images if (table := table_among(path, tables[path.parent]))}


def _refusal(choice: AtlasChoice, listed: list[Path]) -> RefusalError:
    """It offers only what can be used."""
    if images := _versions(choice, listed):
        cure = "leave out the space, or " if choice.template else ""
        return RefusalError(
            f"TemplateFlow has no table of labels for {choice}; {cure}give a copy of "
            f"{images[0].name} with a table of your own."
        )
    tables = _with_tables(_images(listed), listed)
    sound = set(filter(_is_usable, set(tables.values())))
    usable = [_names(image) for image, table in tables.items() if table in sound]
    versions = (names for names in usable if names["atlas"] == choice.entities["atlas"])
    if offered := sorted({str(AtlasChoice(names, None, None)) for names in versions}):
        cure = f"choose from {', '.join(offered)}"
    else:
        known = ", ".join(sorted({names["atlas"] for names in usable})) or "none"
        cure = f"give a label image, or one of these: {known}"
    where = f" in {choice.template}" if choice.template else ""
    asked = AtlasChoice(choice.entities, None, None)
    return RefusalError(f"TemplateFlow has no atlas {asked}{where}; {cure}.")


def _is_usable(table: Path) -> bool:
    """As far as that can be told without a download."""
    try:
        return not counts_from_zero(table) and has_brain(_template(table))
    except RefusalError:
        return False


def _at_resolution(choice: AtlasChoice, images: list[Path]) -> Path:
    """The one asked for, or else the lowest in number."""
    found = {entities(path).get("res", ""): path for path in images}
    keys = sorted(found, key=lambda key: (len(key), key))
    if (key := choice.resolution or keys[0]) not in found:
        offered = ", ".join(f"res-{key}" for key in keys if key) or "no resolution"
        raise RefusalError(f"TemplateFlow has no atlas {choice}; it offers {offered}.")
    return found[key]


def _template(path: Path) -> str:
    found = entities(path)
    return ":cohort-".join(found[key] for key in ("tpl", "cohort") if key in found)
