"""How start-up grows with a dataset: CPU seconds for finding scans and building their graphs."""

import logging
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from common import publish

from unshade.bidsapp.execution.cluster import joined_graph
from unshade.bidsapp.inputs.dataset import find_scans
from unshade.bidsapp.inputs.selection import Selection
from unshade.stages.settings import Settings


def timed(function: Callable[..., Any], *arguments: Any) -> tuple[float, Any]:
    began = time.process_time()
    result = function(*arguments)
    return time.process_time() - began, result


def row(root: Path, subjects: int) -> tuple[str, ...]:
    for number in range(subjects):
        anat = root / f"sub-{number}" / "anat"
        anat.mkdir(parents=True)
        (anat / f"sub-{number}_T1w.nii.gz").touch()
        (anat / f"sub-{number}_T1w.json").write_text("{}")
    (root / "dataset_description.json").write_text("{}")
    rest = (("T1w",), {}, root / "out")
    one = min(timed(find_scans, Selection(root, ["0"]), *rest)[0] for _ in range(3))
    every, scans = timed(find_scans, Selection(root), *rest)
    jobs = {root / f"scan{index}": (scan, 1.0) for index, scan in enumerate(scans)}
    graph, _ = timed(joined_graph, jobs, Settings())
    return f"{subjects:,}", f"{one:.2f}", f"{every:.2f}", f"{graph:.1f}"


def main() -> None:
    logging.getLogger("nipype.workflow").setLevel(logging.WARNING)
    with tempfile.TemporaryDirectory() as folder:
        rows = [row(Path(folder, str(count)), count) for count in (10, 100, 1000)]
    header = ("Participants", "Finding one's scans", "Finding all", "Building all graphs")
    publish("scaling", header, rows)
