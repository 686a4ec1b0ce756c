"""The files that repeat what the parser or pyproject.toml says must agree with them."""

import json
import runpy
import shlex
import shutil
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import yaml
from boutiques import bosh
from packaging.requirements import Requirement

import unshade
from unshade.bidsapp.command.options import build_parser

ROOT = Path(__file__).parents[1]
DESCRIPTOR = ROOT / "container/boutiques.json"
PYPROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())
PROJECT = PYPROJECT["project"]


def test_the_descriptor_is_current_and_valid():
    current = runpy.run_path(str(ROOT / "container/descriptor.py"))["descriptor"]()
    assert json.loads(DESCRIPTOR.read_text()) == current, "run `make descriptor`"
    bosh(["validate", str(DESCRIPTOR)])  # raises if it is not valid


def test_the_parser_reads_the_command_that_boutiques_writes(tmp_path):
    invocation = {
        "bids_dir": str(tmp_path),
        "output_dir": "my results",
        "analysis_level": "participant",
        "participant_label": ["01", "02"],
        "method": ["em", "joint"],
        "polynomial_order": 3,
        "mem_gb": 1.5,
        "quiet": True,
    }
    command = bosh(["exec", "simulate", str(DESCRIPTOR), "-i", json.dumps(invocation)]).stdout
    options = build_parser().parse_args(shlex.split(command)[1:])
    assert (options.bids_dir, options.output_dir.name) == (tmp_path, "my results")
    assert (options.participant_label, options.methods) == (["01", "02"], ["em", "joint"])
    assert (options.polynomial_order, options.mem_gb, options.quiet) == (3, 1.5, True)


def test_the_wheel_holds_every_module_and_asset(tmp_path):
    source, expected = tmp_path / "source", set()
    for folder in PYPROJECT["tool"]["setuptools"]["package-dir"].values():
        shutil.copytree(
            ROOT / folder, source / folder, ignore=shutil.ignore_patterns("__pycache__")
        )
        names = (p.relative_to(source) for p in (source / folder).rglob("*") if p.is_file())
        expected |= {f"unshade/{name.as_posix().removeprefix('package/')}" for name in names}
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    build = "import sys, setuptools.build_meta as b; b.build_wheel(sys.argv[1])"
    subprocess.run([sys.executable, "-c", build, tmp_path], cwd=source, check=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        assert {name for name in wheel.namelist() if name.startswith("unshade/")} == expected
        info = {Path(n).name: wheel.read(n).decode() for n in wheel.namelist() if "-info/" in n}
    assert "License-Expression: MIT AND Apache-2.0" in info["METADATA"]
    assert "Apache License" in info["head_atlas_LICENSE.txt"]
    assert "Louis Collins" in info["template_NOTICE.txt"]


def test_the_image_declares_and_holds_the_same_licences():
    recipe = (ROOT / "Dockerfile").read_text().rpartition("\nFROM ")[2]
    assert f'image.licenses="{PROJECT["license"]}"' in recipe
    assert f"COPY {' '.join(PROJECT['license-files'])} /usr/share/licenses/" in recipe


def test_the_package_the_citation_and_the_image_name_this_version():
    assert unshade.__version__ == PROJECT["version"]
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == PROJECT["version"]
    assert f'image.version="{PROJECT["version"]}"' in (ROOT / "Dockerfile").read_text()


def test_the_images_pins_meet_the_dependencies():
    lines = (ROOT / "container/requirements.txt").read_text().splitlines()
    pins = dict(line.split("==") for line in lines if not line.startswith("#"))
    for dependency in map(Requirement, PROJECT["dependencies"]):
        assert pins.get(dependency.name, "0") in dependency.specifier, "run `make pins`"
