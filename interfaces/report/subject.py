"""Put a subject's page together from the stored sections of its scans."""

from pathlib import Path

from ...stages.errors import RefusalError
from . import layers, plots
from .boilerplate import methods_text
from .cortex import cortex_rows
from .pages import natural_order, render
from .stored import read_section
from .volumes import structure_rows


def subject_page(
    title: str, sections: list[Path], failures: dict[str, str], kept: dict[str, str] | None = None
) -> str:
    """One HTML file that loads nothing.

    failures: the reason for each failed scan's name.
    kept: for those of them whose earlier results remain, whether these are out of date.
    """
    scans, failures, kept = [], dict(failures), kept or {}
    for path in sections:
        try:
            scans.append(read_section(path))
        except RefusalError as error:
            failures.setdefault(Path(path).stem.replace("_desc-report", ""), str(error))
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
        methods=methods_text(scans) if scans else None,
        plots=plots,
        layers=layers,
        structure_rows=structure_rows,
        cortex_rows=cortex_rows,
    )
