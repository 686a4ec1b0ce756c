"""Put a subject's page together from the stored sections of its scans."""

from pathlib import Path

from ...stages.errors import RefusalError
from . import layers, plots
from .boilerplate import methods_text
from .change import courses
from .cortex import cortex_rows
from .pages import natural_order, render
from .stored import fingerprint, read_section
from .viewer import overlays
from .volumes import structure_rows


def subject_page(
    title: str,
    sections: list[Path],
    failures: dict[str, str],
    kept: dict[str, str] | None = None,
    change_section: Path | None = None,
    change_note: str = "",
    averaged: bool = False,
) -> str:
    """One HTML file that loads nothing.

    failures: the reason for each failed scan's name.
    kept: for those of them whose earlier results remain, whether these are out of date.
    change_section, change_note: on the change over time, and why that failed or is out of date.
    averaged: whether any scan is the average of several runs.
    """
    scans, failures, kept = [], dict(failures), kept or {}
    for path in sections:
        try:
            scans.append(read_section(path))
        except RefusalError as error:
            failures.setdefault(Path(path).stem.replace("_desc-report", ""), str(error))
    try:
        change = read_section(change_section) if change_section else None
    except RefusalError as error:
        change, change_note = None, str(error)
    if change_note and not change:
        failures["Change over time"] = change_note
    scans = [scan for scan in scans if scan["name"] in kept or scan["name"] not in failures]
    names = kept.keys() & {scan["name"] for scan in scans}
    reruns = {name: f"{failures.pop(name)} {kept[name]}" for name in names}
    scans.sort(key=lambda scan: natural_order(scan["name"]))
    return render(
        "subject.html",
        title=title,
        scans=scans,
        reruns=reruns,
        failures=sorted(failures.items(), key=lambda failure: natural_order(failure[0])),
        methods=methods_text(scans, bool(change), averaged) if scans else None,
        change=change,
        change_note=change_note,
        courses=courses,
        plots=plots,
        layers=layers,
        overlays=overlays,
        fingerprint=fingerprint,
        structure_rows=structure_rows,
        cortex_rows=cortex_rows,
    )
