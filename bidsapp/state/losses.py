"""Say which stored results a rerun with fewer options is about to remove."""

from collections import Counter
from typing import Any

from ...interfaces.outputs.records import read_record
from ...stages.settings import Settings
from ..inputs.scans import Scan
from .provenance import options_of, stored_options

_LISTS = {
    "methods": "the results of --method {}",
    "channels": "the corrected {}",
    "output_spaces": "the images of --output-spaces {}",
    "atlases": "the regional table of {}",
}


def losses(scans: list[Scan], settings: Settings) -> str | None:
    """A warning, if there are any."""
    now = options_of(settings)
    records = (read_record(scan.destination.record) for scan in scans)
    earlier = (stored_options(record) for record in records if record.get("finished"))
    if not (lost := Counter(what for then in earlier for what in _lost(then, now))):
        return None
    listed = ", ".join(f"{what} ({n} scan{'s' * (n > 1)})" for what, n in lost.items())
    return (
        f"This command asks for less than an earlier one, so redoing the scans removes {listed}. "
        "To keep them, stop now and repeat the earlier options, or choose another output folder."
    )


def _lost(then: dict[str, Any], now: dict[str, Any]) -> list[str]:
    lost = [
        words.format(item)
        for option, words in _LISTS.items()
        for item in then[option]
        if item not in now[option]
    ]
    if then["modulate"] and not now["modulate"]:
        lost.append("the modulated maps")
    if now["bias_only"] and not then["bias_only"]:
        lost.append("the labels, the metrics and the report")
    elif then["cortex"] and not now["cortex"] and not then["bias_only"]:
        lost.append("any parcels and thickness")
    return lost
