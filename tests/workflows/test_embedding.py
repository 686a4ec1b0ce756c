"""unshade inside someone else's workflow."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import nibabel as nb
import numpy as np
import pytest
from heads import head, read, write
from nipype import Merge, Node, Workflow
from scipy import ndimage

from unshade import workflows
from unshade.bidsapp.demo import head_anatomy
from unshade.workflows import Settings, init_unshade_wf

MANUAL = (Path(__file__).parents[2] / "docs/python.md").read_text()
EXAMPLES = re.findall(r"```python\n(.*?)```", MANUAL, re.S)
GLOBAL_STATE = """
import logging, os, nipype, numba
def state():
    loggers = [logging.getLogger(name) for name in ("", "nipype", "nipype.workflow")]
    settings = {name: dict(section) for name, section in nipype.config._config.items()}
    handlers = [(logger.level, len(logger.handlers)) for logger in loggers]
    return settings, dict(os.environ), handlers, numba.config.CACHE_DIR, os.getcwd()
before = state()
"""


def collect(workflow, *sources):
    """Run the workflow, and return the values of (node, field) pairs."""
    values = Node(Merge(len(sources), no_flatten=True), name="values")
    for number, (node, field) in enumerate(sources, 1):
        workflow.connect(node, field, values, f"in{number}")
    (ran,) = (node for node in workflow.run().nodes if node.name == "values")
    return ran.result.outputs.out


@pytest.mark.parametrize("example", EXAMPLES, ids=range(len(EXAMPLES)))
def test_examples_run_beside_a_users_packages_and_change_nothing(tmp_path, example):
    write(tmp_path / "T1.nii.gz", *head())
    for name in ("workflows", "interfaces", "algorithms"):
        (tmp_path / name).mkdir()
        (tmp_path / name / "__init__.py").write_text("MINE = True")
    ending = "\nimport workflows\nassert workflows.MINE\nassert state() == before"
    (tmp_path / "study.py").write_text(GLOBAL_STATE + example + ending)
    run = subprocess.run([sys.executable, "study.py"], cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr


def test_two_copies_in_one_graph(tmp_path):
    values, affine = head()
    first = init_unshade_wf(name="first")
    second = init_unshade_wf(settings=Settings(methods=("em", "none")), name="second")
    first.inputs.inputnode.t1w = write(tmp_path / "a.nii", values, affine)
    second.inputs.inputnode.t1w = write(tmp_path / "b.nii", 2 * values[::-1], affine)
    fields = ("dseg", "preproc", "biasfield", "metrics", "report")
    dseg, preproc, field, metrics, report, results = collect(
        Workflow("study", base_dir=tmp_path),
        *((first, f"outputnode.{field}") for field in fields),
        (second, "outputnode.results"),
    )
    assert set(np.unique(read(dseg))) == {0, 1, 2, 3}
    np.testing.assert_allclose(read(preproc) * read(field), values, rtol=1e-5)
    assert metrics["flags"] == []
    assert "<html" in Path(report).read_text()
    assert [result["fit"]["method"] for result in results] == ["em", "none"]
    np.testing.assert_array_equal(read(results[1]["preproc"][0]), 2 * values[::-1])


def test_stages_run_one_at_a_time(tmp_path):
    def run(stage, output, **inputs):
        workflow = getattr(workflows, f"init_{stage}_wf")()
        workflow.inputs.inputnode.trait_set(**inputs)
        return collect(Workflow(stage, base_dir=tmp_path), (workflow, f"outputnode.{output}"))[0]

    scan = str(write(tmp_path / "a.nii.gz", *head()))
    priors = run("registration", "priors", in_file=scan)
    mask = run("skull_strip", "brain_mask", in_file=scan, priors=priors)
    field = run("bias", "biasfield", in_files=scan, brain_mask=mask)
    labels = read(run("segmentation", "dseg", in_files=scan, brain_mask=mask, biasfield=field))
    shares = head_anatomy(3.0)[0]
    for tissue in range(3):
        assert np.mean(labels[(shares[tissue] > 0.7) & (labels > 0)] == tissue + 1) > 0.95


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"methods": ("n4",)}, "'n4' is not a method"),
        ({"methods": ("rvr",), "channels": ("T1w", "T2w")}, "rvr takes one channel"),
        ({"methods": ("afcm",), "channels": ("T2w", "PDw")}, "afcm needs T1w .* choose joint"),
        ({"methods": ("rvr",), "channels": ("PDw",), "bias_only": True}, "rvr needs T1w or T2w"),
        ({"polynomial_order": 3}, "applies only to em"),
        ({"field_smoothness": float("nan")}, "choose a value"),
        ({"output_spaces": ("../x",)}, "not of the form"),
    ],
)
def test_settings_check_themselves(options, message):
    with pytest.raises(ValueError, match=message):
        Settings(**options)


def test_a_poor_fit_to_a_second_template_is_flagged(data, tmp_path, monkeypatch):
    name = "MNI152NLin2009cAsym"
    shutil.copytree(data / "templateflow", tmp_path / "home", copy_function=shutil.copyfile)
    monkeypatch.setenv("TEMPLATEFLOW_HOME", str(tmp_path / "home"))
    path = tmp_path / f"home/tpl-{name}/tpl-{name}_res-02_T1w.nii.gz"
    values = read(path).astype("f4")
    mottling = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=values.shape), 1)
    write(path, values * np.exp(3.5 * mottling, dtype="f4"), nb.load(path).affine)
    workflow = init_unshade_wf(settings=Settings(output_spaces=(f"{name}:res-2",)))
    workflow.inputs.inputnode.t1w = write(tmp_path / "a.nii", *head())
    fields = (f"outputnode.{field}" for field in ("metrics", "report"))
    metrics, report = collect(Workflow("w", base_dir=tmp_path), *((workflow, f) for f in fields))
    (flag,) = metrics["flags"]
    assert re.fullmatch(rf"atlas_fit: correlation 0\.\d\d with {name}", flag)
    assert f"with {name}" in Path(report).read_text()
