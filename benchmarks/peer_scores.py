"""The peers' scores, which are committed, so that a table can be rebuilt without running them.

Each job has a file in stored/, with the numbers of each case under the program's version.
"""

import json
import math
import subprocess
from pathlib import Path

FOLDER = Path(__file__).with_name("stored")
Scores = dict[str, dict[str, float]]  # by case, and then by measure
_DIGITS = 6


def stored(job: str) -> Scores:
    """Nothing if the peer has never run."""
    return {case: row for scores in _by_program(job).values() for case, row in scores.items()}


def store(job: str, program: str, scores: Scores) -> None:
    """Add or replace these cases, and keep the others."""
    programs = {
        name: {case: row for case, row in earlier.items() if case not in scores}
        for name, earlier in _by_program(job).items()
    }
    for case, row in scores.items():
        numbers = {k: round(float(v), _DIGITS) for k, v in row.items() if math.isfinite(v)}
        programs.setdefault(program, {})[case] = numbers
    kept = {name: dict(sorted(cases.items())) for name, cases in programs.items() if cases}
    FOLDER.mkdir(exist_ok=True)
    (FOLDER / f"{job}.json").write_text(json.dumps(kept, indent=1) + "\n")


def version_of(package: str, python: Path | str) -> str:
    """Such as "samseg 0.4a0", from the Python of the peer's environment."""
    program = f"from importlib.metadata import version; print(version({package!r}))"
    return f"{package} {subprocess.check_output([python, '-c', program], text=True).strip()}"


def _by_program(job: str) -> dict[str, Scores]:
    path = FOLDER / f"{job}.json"
    return json.loads(path.read_text()) if path.exists() else {}
