"""What the benchmarks share: folders, running unshade, and the tables of the manual."""

import os
import re
import shutil
import subprocess
import sys
import time
from collections.abc import Iterable, Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

os.environ["NIPYPE_NO_ET"] = "1"  # or importing Nipype asks a server for its newest version
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # pip compiles the peers, but not this checkout

HERE = Path(__file__).resolve().parent
DOCS = HERE.parent / "docs"
WORK = Path(os.environ.get("UNSHADE_BENCH", HERE.parent / "bench")).resolve()
DATA = Path(
    os.environ.get("UNSHADE_DATA") or sys.exit("Set UNSHADE_DATA; see benchmarks/README.md.")
)
SUITE = WORK / "suite"


class Cost(NamedTuple):
    """gib: the peak of the largest process."""

    seconds: float
    cpu_seconds: float
    gib: float
    printed: str


def run(*command: str | Path) -> Cost:
    # Through a small process, since a child's peak memory starts from that of its parent.
    program = (
        "import resource, subprocess, sys\n"
        "code = subprocess.call(sys.argv[1:])\n"
        "used = resource.getrusage(resource.RUSAGE_CHILDREN)\n"
        "print(used.ru_utime + used.ru_stime, used.ru_maxrss / 2**20)\n"
        "sys.exit(code)"
    )
    start = time.perf_counter()
    printed = subprocess.check_output([sys.executable, "-Sc", program, *command], text=True)
    cpu_seconds, gib = map(float, printed.split()[-2:])
    return Cost(time.perf_counter() - start, cpu_seconds, gib, printed)


def unshade(bids: Path, output: Path, *options: str | Path) -> Cost:
    """A run from scratch, as finished scans would be skipped."""
    shutil.rmtree(output, ignore_errors=True)
    return run(Path(sys.executable).with_name("unshade"), bids, output, "participant", *options)


@cache
def environment(name: str, *packages: str) -> Path:
    """The Python of a peer's own virtual environment."""
    python = WORK / f"{name}-venv/bin/python"
    if not python.exists():
        subprocess.check_call([sys.executable, "-m", "venv", python.parents[1]])
    subprocess.check_call([python, "-m", "pip", "install", "--quiet", *packages])
    return python


def ants_python() -> Path:
    return environment("peers", "antspyx", "nibabel")


def peer(name: str, output: Path, *cases: str) -> Cost:
    return run(ants_python(), HERE / "peers.py", name, SUITE, output, *cases)


def build_suite() -> None:
    if not (SUITE / "masks/dataset_description.json").exists():  # written last
        run(sys.executable, HERE / "phantom.py", SUITE)


def publish(name: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a table, and put it between the markers of that name in the manual."""
    if not (rows := list(rows)):
        sys.exit(f"The table {name} would have no rows, and is left as it is.")
    lines = [header, ["---"] * len(header), *rows]
    table = "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)
    print(f"\n{table}", flush=True)
    pattern = rf"(?s)(<!-- {name} -->\n).*?(<!-- end -->)"
    for page in (DOCS / "benchmarks.md", DOCS / "papers.md"):
        text = re.sub(pattern, lambda found: f"{found[1]}\n{table}\n{found[2]}", page.read_text())
        page.write_text(text)
