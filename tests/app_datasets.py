"""Tiny datasets, and a pipeline that takes no time, to test all that lies around the real one."""

import csv
import json
import os
import signal
import time
from pathlib import Path

import nibabel as nb
import numpy as np
from nipype import IdentityInterface, Node, Workflow
from nipype.interfaces.base import TraitedSpec, traits
from report_scans import METRICS, fit_record

from unshade.bidsapp import cli
from unshade.bidsapp.execution.processes import Child, wait_for_any
from unshade.interfaces.base import Inputs, Interface
from unshade.stages.images.image import Image

INPUTS = ("t1w", "channels", "brain_mask", "lesion_mask", "acquisition", "slice_axis", "flags")
OUTPUTS = ("brain_mask", "skull_strip", "results", "registration", "spaces", "section", "report")


def save_image(path, seed=0):
    path.parent.mkdir(parents=True, exist_ok=True)
    values = np.random.default_rng(seed).uniform(1, 100, (8, 8, 8)).astype("f4")
    nb.Nifti1Image(values, np.diag([20.0, 20, 20, 1])).to_filename(path)
    return path


def place(root, name):
    """Where BIDS puts a file of this name; a name with a folder stays as it is."""
    folders = [part for part in name.split("_") if part[:4] in ("sub-", "ses-")]
    return root / name if "/" in name else root.joinpath(*folders, "anat", name)


def make_dataset(root, *names):
    """Each image has values of its own. A name without an extension gets .nii.gz."""
    root.mkdir(parents=True, exist_ok=True)
    (root / "dataset_description.json").write_text('{"Name": "test", "BIDSVersion": "1.10.0"}')
    for seed, name in enumerate(names):
        save_image(place(root, name if ".nii" in name else f"{name}.nii.gz"), seed)
    return root


def contents(root):
    """Every file but the runs' logs."""
    files = (path for path in root.rglob("*") if path.is_file() and path.suffix != ".log")
    return {path.relative_to(root).as_posix(): path.read_bytes() for path in files}


def unshade(bids, out, *options):
    return cli.main([str(bids), str(out), "participant", *map(str, options)])


def group(bids, out, *options):
    return cli.main([str(bids), str(out), "group", *options])


def group_rows(out):
    with (out / "group_T1w.tsv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file, delimiter="\t"))


def in_background(*arguments):
    return Child(lambda _: unshade(*arguments))


def finish(child):
    while not child.ended:
        wait_for_any([child])
        child.receive()
    return child.result


def wait_until(condition):
    """The limit only keeps a broken program from hanging the tests."""
    for _ in range(3000):
        if condition():
            return
        time.sleep(0.02)
    raise TimeoutError


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] not in "ZX"
    except OSError:
        return False


def kill_self():
    os.kill(os.getpid(), signal.SIGKILL)


class StageInputs(Inputs):
    t1w = channels = brain_mask = lesion_mask = traits.Any()
    acquisition = slice_axis = flags = settings = traits.Any()


class StageOutputs(TraitedSpec):
    brain_mask = skull_strip = results = registration = spaces = section = report = traits.Any()


class Stage(Interface):
    """Halves the image. `events` holds what to do first, by the node's and the scan's name."""

    events: dict = {}  # noqa: RUF012
    section: dict = {}  # noqa: RUF012
    input_spec = StageInputs
    output_spec = StageOutputs

    def _run(self, folder):
        image, settings = Image.open(self.inputs.t1w), self.inputs.settings
        self.events.get((folder.name, image.stem), lambda: None)()
        if folder.name == "draw":
            section = {**self.section, "name": image.stem}
            (folder / "section.json").write_text(json.dumps(section))
            (folder / "report.html").write_text(f"<html>{image.stem}</html>")
            return {"section": str(folder / "section.json"), "report": str(folder / "report.html")}
        files = [self.inputs.t1w, *(self._optional("channels") or [])]
        halves = [image.save_like(Image.open(f).data / 2, folder / Path(f).stem) for f in files]
        mask = image.save_like(image.data > 50, folder / "mask.nii")
        given = {name: self._optional(name) for name in INPUTS[2:6]}
        result = {"preproc": halves, "biasfield": halves, "flags": self._optional("flags") or []}
        labels = {"dseg": mask, "probseg": halves[:1] * 3}
        if not settings.bias_only:
            result |= {**labels, "metrics": METRICS | {"flags": result["flags"]}}
        (transform := folder / "transform.h5").write_bytes(b"transform")

        def registration(template):
            return dict.fromkeys(("to_template", "from_template"), str(transform)) | {
                "template": template
            }

        spaces = [
            {"registration": registration(template), "resolution": resolution or None}
            | {"preproc": halves[0], "brain_mask": mask, **labels}
            for template, _, resolution in (s.partition(":res-") for s in settings.output_spaces)
        ]
        return {
            "brain_mask": mask,
            "skull_strip": "given" if given["brain_mask"] else "atlas",
            "results": [result | {"fit": fit_record(m, chosen=given)} for m in settings.methods],
            "registration": registration("MNI152NLin2009aSym"),
            "spaces": spaces,
        }


def init_stand_in_wf(*, settings, mem_gb):
    """The inputs and outputs of `init_unshade_wf`."""
    inputnode = Node(IdentityInterface(fields=[*INPUTS, "aseg", "wmh_mask"]), name="inputnode")
    outputnode = Node(
        IdentityInterface(fields=[*OUTPUTS, "regions", "alignments"]), name="outputnode"
    )
    fit = Node(Stage(settings=settings), name="fit", n_procs=settings.omp_nthreads, mem_gb=mem_gb)
    workflow = Workflow(name="stand_in_wf")
    workflow.connect([(inputnode, fit, [(name, name) for name in INPUTS])])
    workflow.connect([(fit, outputnode, [(name, name) for name in OUTPUTS[:5]])])
    if not settings.bias_only:
        draw = Node(Stage(settings=settings), name="draw", mem_gb=mem_gb)
        workflow.connect([(inputnode, draw, [("t1w", "t1w")]), (fit, draw, [("results", "flags")])])
        workflow.connect([(draw, outputnode, [(name, name) for name in OUTPUTS[5:]])])
    return workflow
