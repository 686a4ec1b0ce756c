"""Simulated whole heads as files, and the stages run on them one after another."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import nibabel as nb
import numpy as np

from unshade import interfaces
from unshade.bidsapp.demo import simulate_head
from unshade.interfaces.methods import interface_of


@cache
def _head(voxel_mm, contrast):
    image = simulate_head(voxel_mm, contrast=contrast)
    return image.get_fdata(dtype="f4"), image.affine


def head(voxel_mm=3.0, contrast="T1w"):
    """A fresh copy of a head's values, and its affine."""
    return tuple(part.copy() for part in _head(voxel_mm, contrast))


def write(path, values, affine):
    image = nb.Nifti1Image(values, affine, dtype=values.dtype)
    image.header.set_xyzt_units("mm")
    nb.save(image, path)
    return Path(path)


def read(path):
    return np.asarray(nb.load(path).dataobj)


@dataclass(frozen=True)
class Processed:
    files: dict
    metrics: dict
    strategy: str
    unmeasured: dict
    measure: Callable  # the metrics again, with other inputs

    def __getitem__(self, name):
        return read(self.files[name])

    @property
    def flags(self):
        return [flag.partition(":")[0] for flag in self.metrics["flags"]]


def agreement(labels, reference):
    """Share of the voxels that either calls brain and that have the same label in both."""
    return np.mean((labels == reference)[(labels > 0) | (reference > 0)])


def process(
    path,
    method="joint",
    *,
    mask=None,
    lesion=None,
    contrast="T1w",
    threads=1,
    template=None,
    anatomy=False,
):
    """Run every stage's interface by itself, in a new folder beside the input."""
    folder = Path(path).parent / f"{Path(path).name}.{method}.{threads}.work"
    folder.mkdir()

    def run(interface, **inputs):
        given = {name: value for name, value in inputs.items() if value is not None}
        return interface(num_threads=threads, **given).run(cwd=str(folder)).outputs

    conformed = run(interfaces.Conform, in_file=path)
    scan = {"in_file": conformed.out_file, "contrast": contrast}
    atlas = run(interfaces.AtlasRegistration, **scan, lesion_file=lesion, template=template)
    strip = run(
        interfaces.SkullStrip,
        **scan,
        priors_file=atlas.priors_file,
        mask_file=mask,
        lesion_file=lesion,
    )
    region = {"mask_file": strip.mask_file, "lesion_file": lesion}
    brain = {"in_files": conformed.out_files, "priors_file": atlas.priors_file, **region}
    bias = run(interface_of(method), **brain)
    fitted = {"field_files": bias.field_files, "model_file": bias.model_file or None}
    labels = run(interfaces.Segmentation, **brain, **fitted)
    found = {}
    if anatomy:
        tissues = {"probseg_files": labels.probseg_files, "structures": labels.structures}
        found = run(interfaces.Anatomy, **brain, **tissues, field_files=bias.field_files).result
    measuring = {
        **scan,
        **region,
        "corrected_files": bias.corrected_files,
        "field_files": bias.field_files,
        "priors_file": atlas.priors_file,
        "dseg_file": labels.dseg_file,
        "probseg_files": labels.probseg_files,
        "anatomy": found or labels.structures,
        "flags": [*conformed.flags, *atlas.flags, *strip.flags, *bias.flags],
    }

    def measure(**changes):
        return run(interfaces.Metrics, **measuring | changes).metrics

    files = {
        "mask": strip.mask_file,
        "preproc": bias.corrected_files,
        "field": bias.field_files,
        "dseg": labels.dseg_file,
        **dict(zip(("GM", "WM", "CSF"), labels.probseg_files, strict=True)),
        **({"model": bias.model_file} if bias.model_file else {}),
        "priors": atlas.priors_file,
        "warp": atlas.warp_file,
        **{name: found[name] for name in ("aseg", "wmh", "icv_mask") if name in found},
    }
    return Processed(files, measure(), strip.strategy, found.get("unmeasured", {}), measure)
