"""Read what the workflow needs from JSON sidecars. PyBIDS would stop at one that is malformed."""

import logging
import math
import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..errors import RefusalError
from ..quality.flags import flag
from .entities import entities, stem
from .text_files import read_json

log = logging.getLogger(__name__)

_AXES = {f"{letter}{sign}": axis for axis, letter in enumerate("ijk") for sign in ("", "-")}
# Each BIDS field: the workflow's input, and its value for each of the field's.
_FIELDS: dict[str, tuple[str, dict[str, Any]]] = {
    "MRAcquisitionType": ("acquisition", {"2d": "2D", "3d": "3D"}),
    "SliceEncodingDirection": ("slice_axis", _AXES),
}
# Those that must stay the same for change to be measured.
_PROTOCOL = (
    *("Manufacturer", "ManufacturersModelName", "DeviceSerialNumber", "MagneticFieldStrength"),
    *("ReceiveCoilName", "MRAcquisitionType", "NonlinearGradientCorrection"),
    *("RepetitionTime", "RepetitionTimePreparation", "EchoTime", "InversionTime", "FlipAngle"),
)
_SAME_VALUE = 0.05  # as a relative difference


def sidecars_in(folder: Path, suffix: str) -> list[Path]:
    # By name alone, since the root of a large dataset is among the folders.
    names = os.listdir(folder)  # noqa: PTH208
    return [
        folder / n for n in sorted(names) if f"_{n}".endswith(f"_{suffix}.json") and n[0] != "."
    ]


def sidecars_beside(image: Path) -> list[Path]:
    """Outside BIDS, only the one with the image's own name applies."""
    return list(filter(os.path.lexists, [image.with_name(f"{stem(image)}.json")]))


def applicable(image: Path, sidecars: list[Path]) -> list[Path]:
    """Those of one folder's sidecars that the image inherits, the most specific last."""
    ours = entities(image).items()
    inherited = [path for path in sidecars if entities(path).items() <= ours]
    return sorted(inherited, key=lambda path: len(entities(path)))


def read_metadata(sidecars: list[Path]) -> dict[str, Any]:
    """The workflow's inputs. Later sidecars override earlier ones; unreadable ones are flagged."""
    metadata: dict[str, Any] = {}
    for path in sidecars:
        try:
            content = read_json(path)
        except RefusalError as error:
            log.info("Left out %s", error)
            detail = str(error).partition("; ")[0]
            metadata.setdefault("flags", []).append(flag("sidecar_unreadable", detail))
            continue
        for field, (name, values) in _FIELDS.items():
            if field not in content:
                continue
            metadata.pop(name, None)
            if (value := str(content[field]).strip().lower()) in values:
                metadata[name] = values[value]
            else:
                log.warning("%s: %s cannot be %.40r, and is ignored.", path.name, field, value)
    return metadata


def read_protocol(sidecars: Iterable[Path]) -> dict[str, str | float]:
    """The scanner and the sequence. The scan's own run has flagged an unreadable sidecar."""
    stated = {}
    for path in sidecars:
        with suppress(RefusalError):
            stated |= read_json(path)
    values = {name: stated.get(name) for name in _PROTOCOL}
    return {
        name: value
        for name, value in values.items()
        if isinstance(value, str) or (isinstance(value, int | float) and math.isfinite(value))
    }


def differences(one: dict[str, Any], other: dict[str, Any]) -> list[str]:
    """The fields that two protocols both state, and state differently."""

    def same(a: Any, b: Any) -> bool:
        if isinstance(a, str) or isinstance(b, str):
            return str(a).casefold() == str(b).casefold()
        return math.isclose(a, b, rel_tol=_SAME_VALUE)

    return [name for name in one if name in other and not same(one[name], other[name])]
