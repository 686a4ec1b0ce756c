import json
import tempfile

import app_datasets
import pytest
from report_scans import draw, report_inputs

from unshade.bidsapp.execution import participant_level, scan_graph  # noqa: F401  (imported once, for every fork)
from unshade.bidsapp.inputs import dataset  # noqa: F401  (imported once, for every fork)


@pytest.fixture(scope="session")
def drawn_section(tmp_path_factory):
    folder = tmp_path_factory.mktemp("section")
    return json.loads(draw(folder, report_inputs(folder)).read_text())


@pytest.fixture
def temporary_folder(tmp_path, monkeypatch):
    (folder := tmp_path / "tmp").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    return folder


@pytest.fixture
def events(monkeypatch, drawn_section, temporary_folder):
    """Put the stand-in in the pipeline's place. Set `events[node, scan]` to act inside a node."""
    monkeypatch.setattr(scan_graph, "init_unshade_wf", app_datasets.init_stand_in_wf)
    monkeypatch.setattr(app_datasets.Stage, "section", drawn_section)
    monkeypatch.setattr(app_datasets.Stage, "events", {})
    return app_datasets.Stage.events


@pytest.fixture
def bids(tmp_path):
    return tmp_path / "bids"


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


@pytest.fixture
def identity(tmp_path, monkeypatch):
    (tmp_path / ".gitconfig").write_text("[user]\nname = test\nemail = test@example.org\n")
    monkeypatch.setenv("HOME", str(tmp_path))
