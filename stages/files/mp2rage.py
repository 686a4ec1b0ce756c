"""Find the second inversion from which an MP2RAGE's uniform image was computed."""

from pathlib import Path

from .entities import entities, suffix_of

_OWN = ("inv", "flip", "echo", "part")  # the entities that a UNIT1 does not share


def second_inversion(uniform: Path) -> Path | None:
    """The `inv-2_MP2RAGE` magnitude beside a `UNIT1`; of several echoes, the first."""
    ours = entities(uniform)
    for path in sorted(uniform.parent.glob("[!.]*_MP2RAGE.nii*")):
        theirs = entities(path)
        magnitude = suffix_of(path) == "MP2RAGE" and theirs.get("part", "mag") == "mag"
        shared = {key: value for key, value in theirs.items() if key not in _OWN}
        if magnitude and theirs.get("inv", "").lstrip("0") == "2" and shared == ours:
            return path
    return None
