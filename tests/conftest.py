"""What all tests share: no network, the reference data, and --fail-on-skip."""

import os
from functools import cache
from pathlib import Path

import pytest

os.environ |= {"NIPYPE_NO_ET": "1", "NO_ET": "1", "OPENBLAS_NUM_THREADS": "1"}


def pytest_addoption(parser):
    parser.addoption("--fail-on-skip", action="store_true", help="count a skipped test as failed")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    return _fail_if_skipped((yield), item.config)


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report(collector):
    return _fail_if_skipped((yield), collector.config)


def _fail_if_skipped(report, config):
    if report.skipped and config.getoption("--fail-on-skip"):
        report.outcome, report.longrepr = "failed", f"skipped: {report.longrepr}"
    return report


@pytest.fixture(scope="session")
def data():
    """The folder of reference scans, which is not part of the repository."""
    folder = os.environ.get("UNSHADE_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("UNSHADE_DATA does not name the reference data")
    return Path(folder)


@pytest.fixture(scope="session")
def clean(tmp_path_factory):
    """Gives each method's result on the faultless head."""
    from heads import head, process, write  # loads Nipype, which reads the variables above

    path = write(tmp_path_factory.mktemp("clean") / "head.nii", *head())
    processed = cache(lambda method: process(path, method))
    return lambda method="joint": processed(method)
