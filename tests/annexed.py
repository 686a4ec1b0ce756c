"""Put a folder under the real DataLad. A test needs the fixture `identity` for that."""

import shutil
import subprocess

import pytest

needs_datalad = pytest.mark.skipif(not shutil.which("datalad"), reason="DataLad is not installed")


def run(folder, *command):
    return subprocess.run(command, cwd=folder, check=True, stdout=subprocess.PIPE).stdout


def save(folder):
    run(folder, "datalad", "create", "--force", ".")
    run(folder, "datalad", "save")


def drop(folder, *paths):
    run(folder, "git", "annex", "drop", "--force", *paths)
