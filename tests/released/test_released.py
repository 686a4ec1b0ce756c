"""Every name, port and node path of every release still exists. `offered.py` lists them."""

import json
import runpy
from pathlib import Path

import pytest

HERE = Path(__file__).parent
offered = runpy.run_path(str(HERE / "offered.py"))["offered"]


@pytest.fixture(scope="module")
def today():
    return offered()


@pytest.mark.parametrize("stored", sorted(HERE.glob("*.json")), ids=lambda path: path.stem)
def test_nothing_is_withdrawn_and_nothing_more_is_demanded(stored, today):
    released = json.loads(stored.read_text())
    assert len(released) > 100
    for key, names in released.items():
        then, now = set(names.split()), set(today[key].split())
        assert now <= then if key.endswith("mandatory") else then <= now, key
