"""The warp, the modulated maps and the example on IXI's heads, with and without a known loss."""

import json
import os
import shutil
import sys
from pathlib import Path

import nibabel as nb
import nitransforms
import numpy as np
import pandas as pd
import SimpleITK as sitk
from common import DATA, WORK, ants_python, publish, run, unshade
from experts.scores import output
from scipy import ndimage, optimize

from unshade.algorithms.core.volume import TISSUES
from unshade.stages.atlases.templates import DEFAULT_TEMPLATE, locate
from unshade.stages.images.image import Image
from unshade.stages.images.transforms import read_warp

ROOT = WORK / "morphometry"
CLEAN, THINNED, ATLAS = ROOT / "clean", ROOT / "thinned", ROOT / "sphere.nii.gz"
OPTIONS = ("--output-spaces", DEFAULT_TEMPLATE, "--modulate")
OPTIONS += ("--atlases", f"{ATLAS}:space-{DEFAULT_TEMPLATE}")
PEOPLE = pd.read_csv(DATA / "ixi/participants.tsv", sep="\t").sort_values("age")
PEOPLE["thinned"] = np.arange(len(PEOPLE)) % 2
PATIENTS = PEOPLE.participant_id[PEOPLE.thinned == 1]
CENTRE, RADIUS_MM, LOSS = (-48, -20, 5), 25, 0.15  # the left temporal lobe, insula and operculum
BLUR_MM = 8  # how far the example's smoothing spreads an effect
APPLY_WITH_ANTS = """
import ants, sys
fixed, moving = map(ants.image_read, sys.argv[1:3])
ants.image_write(ants.apply_transforms(fixed, moving, [sys.argv[3]]), sys.argv[4])
"""


def values(folder: Path, name: str, ending: str) -> np.ndarray:
    return nb.load(output(folder, name, f"{ending}.nii.gz")).get_fdata(dtype="f4")


def transform_files(name: str) -> list[Path]:
    """To the template, and from it."""
    ways = (f"from-T1w_to-{DEFAULT_TEMPLATE}", f"from-{DEFAULT_TEMPLATE}_to-T1w")
    return [output(CLEAN, name, f"{way}_mode-image_xfm.h5") for way in ways]


def transforms(name: str) -> list[sitk.Transform]:
    return [sitk.ReadTransform(path) for path in transform_files(name)]


def distances(image: nb.Nifti1Image) -> np.ndarray:
    """From the sphere's centre."""
    points = nb.affines.apply_affine(image.affine, np.moveaxis(np.indices(image.shape), 0, -1))
    return np.linalg.norm(points - CENTRE, axis=-1)


def write_atlas() -> None:
    ROOT.mkdir(parents=True, exist_ok=True)
    template = nb.load(locate(None).t1w)
    nb.save(nb.Nifti1Image((distances(template) <= RADIUS_MM).astype("u1"), template.affine), ATLAS)
    (ROOT / "sphere.tsv").write_text("index\tname\n1\tsphere\n")


def thinned(name: str) -> nb.Nifti1Image:
    """The scan, with part of the sphere's GM turned into CSF from the outside, as in atrophy."""
    path = output(DATA / "ixi", name, "T1w.nii.gz")
    scan, back = nb.load(path), transforms(name)[1]
    sphere = sitk.Resample(sitk.ReadImage(ATLAS, sitk.sitkFloat32), sitk.ReadImage(path), back)
    grey, white, fluid = (values(CLEAN, name, f"label-{tissue}_probseg") for tissue in TISSUES)
    there = grey * sitk.GetArrayFromImage(sphere).T
    exposed = ndimage.gaussian_filter(1 - grey - white, 1 / np.array(scan.header.get_zooms()))

    def lost(depth: float) -> np.ndarray:
        return there * np.clip(depth * exposed, 0, 1)

    depth = optimize.brentq(lambda depth: lost(depth).sum() - LOSS * there.sum(), 0, 100)
    flat = values(CLEAN, name, "desc-preproc_T1w")
    step = np.median(flat[grey > 0.95]) - np.median(flat[fluid > 0.95])
    darkening = lost(depth) * step * values(CLEAN, name, "desc-biasfield_T1w")
    return nb.Nifti1Image(np.maximum(scan.get_fdata(dtype="f4") - darkening, 0), scan.affine)


def run_thinned() -> None:
    shutil.rmtree(bids := ROOT / "thinned-in", ignore_errors=True)
    for name in PATIENTS:
        (path := output(bids, name, "T1w.nii.gz")).parent.mkdir(parents=True)
        nb.save(thinned(name), path)
    shutil.copyfile(DATA / "ixi/dataset_description.json", bids / "dataset_description.json")
    unshade(bids, THINNED, *OPTIONS)
    for name in PEOPLE.participant_id[PEOPLE.thinned == 0]:
        shutil.copytree(CLEAN / name, THINNED / name, copy_function=os.link)


def moves(transform: sitk.Transform, mask: sitk.Image) -> np.ndarray:
    """(Z, Y, X, 3) displacements that ITK gives the voxels of `mask`."""
    field = sitk.TransformToDisplacementFieldFilter()
    field.SetReferenceImage(mask)
    return sitk.GetArrayFromImage(field.Execute(transform))


def soundness(transform: sitk.Transform, inverse: sitk.Transform, mask: sitk.Image) -> list[float]:
    """In the mask: the least Jacobian, and the 99.9th percentile and maximum of a round trip."""
    inside = sitk.GetArrayFromImage(mask) > 0
    axes = np.reshape(mask.GetDirection(), (3, 3)) * mask.GetSpacing()
    field = moves(transform, mask)
    slopes = np.stack([np.gradient(field, axis=axis)[inside] for axis in (2, 1, 0)], -1)
    jacobian = np.linalg.det(axes + slopes) / np.linalg.det(axes)
    error = np.linalg.norm(
        moves(sitk.CompositeTransform([inverse, transform]), mask)[inside], axis=1
    )
    return [jacobian.min(), np.percentile(error, 99.9), error.max()]


def warps() -> None:
    # Every third voxel of 1 mm falls between the field's nodes as often as on them.
    brain, found, sums, sizes = sitk.ReadImage(locate(None).t1w)[::3, ::3, ::3], [], [], []
    for name in PEOPLE.participant_id:
        there, back = transforms(name)
        mask = sitk.ReadImage(output(CLEAN, name, "desc-brain_mask.nii.gz"))
        found.append([soundness(there, back, brain), soundness(back, there, mask)])
        metrics = json.loads(output(CLEAN, name, "metrics.json").read_text())
        ending = f"space-{DEFAULT_TEMPLATE}_label-{{}}_desc-modulated_probseg".format
        ml = (values(CLEAN, name, ending(tissue)).sum(dtype=float) / 1000 for tissue in TISSUES)
        sums.append([v / metrics[f"{t.lower()}_ml"] for v, t in zip(ml, TISSUES, strict=True)])
        sizes.append(sum(path.stat().st_size for path in (CLEAN / name).rglob("*.h5")) / 1e6)
    jacobians, usual, worst = np.transpose(found, (2, 0, 1))
    rows = [
        ("Least Jacobian in the brain: of the template, of the scan", jacobians.min(0)),
        ("Round trip, 99.9th percentile, mm: from the template, from the scan", usual.max(0)),
        ("Round trip, maximum, mm: from the template, from the scan", worst.max(0)),
        (
            "Modulated sum against the volume, %: GM, WM, CSF",
            100 * np.abs(np.subtract(sums, 1)).max(0),
        ),
        ("Both transforms' files, MB", [max(sizes)]),
    ]
    rows = [(title, ", ".join(f"{x:.2f}" for x in row)) for title, row in rows]
    publish("warps", ("Measure", "Worst of the 23 heads"), rows)


def readers() -> None:
    """How far other programs' resampling is from ours, both ways, on the oldest head."""
    name, template = PEOPLE.participant_id.iloc[-1], locate(None).t1w
    scan, there = output(CLEAN, name, "desc-preproc_T1w.nii.gz"), f"space-{DEFAULT_TEMPLATE}_"
    forward, backward = transform_files(name)
    atlas, native = Image.open(template), Image.open(scan)
    back = read_warp(backward).to_scan(atlas.data, atlas.grid, native.grid)
    back = nb.load(native.save_like(back, ROOT / "back.nii")).get_fdata()
    ways = (
        (scan, template, forward, values(CLEAN, name, f"{there}desc-preproc_T1w"), there),
        (template, scan, backward, back, ""),
    )

    def by_ants(moving: Path, fixed: Path, transform: Path) -> nb.Nifti1Image:
        run(ants_python(), "-c", APPLY_WITH_ANTS, fixed, moving, transform, ROOT / "ants.nii")
        return nb.load(ROOT / "ants.nii")

    def by_nitransforms(moving: Path, fixed: Path, transform: Path) -> nb.Nifti1Image:
        chain = nitransforms.manip.load(transform, fmt="h5")
        return nitransforms.apply(chain, moving, fixed, order=1, output_dtype="f4")

    rows = []
    for title, reader in (("ANTs", by_ants), ("NiTransforms", by_nitransforms)):
        cells = []
        for *files, ours, space in ways:
            brain = values(CLEAN, name, f"{space}desc-brain_mask") > 0
            error = np.abs(reader(*files).get_fdata() - ours)[brain] / np.median(ours[brain])
            cells.append(f"{100 * error.mean():.3f}, {100 * error.max():.2f}")
        rows.append((title, *cells))
    publish("readers", ("Program", "To the template", "From the template"), rows)


def example(folder: Path, effect: str) -> nb.Nifti1Image:
    results = folder.with_name(f"{folder.name}-vbm")
    run(
        sys.executable,
        "-m",
        "unshade.examples.vbm",
        folder,
        results,
        "--effect",
        effect,
        "--permutations",
        "1000",
    )
    return nb.load(results / f"{effect}_significant.nii.gz")


def ml(image: nb.Nifti1Image, voxels: np.ndarray) -> str:
    return f"{voxels.sum() * np.prod(image.header.get_zooms()) / 1000:.1f}"


def findings() -> None:
    (people := ROOT / "people").mkdir(exist_ok=True)  # a dataset of the covariates alone
    PEOPLE.to_csv(people / "participants.tsv", sep="\t", index=False)
    for folder in (CLEAN, THINNED):
        run(Path(sys.executable).with_name("unshade"), people, folder, "group")
    rows = []
    for title, folder, effect in (
        ("The loss", THINNED, "thinned"),
        ("The same groups without the loss", CLEAN, "thinned"),
        ("Age", CLEAN, "age"),
    ):
        found = example(folder, effect)
        t, away = found.get_fdata(), distances(found) - RADIUS_MM
        places = (away <= 0, (away > 0) & (away <= BLUR_MM), away > BLUR_MM)
        rows.append((title, *(ml(found, (t < 0) & place) for place in places), ml(found, t > 0)))
    header = (
        "Less GM in the sphere",
        f"Within {BLUR_MM} mm of it",
        "Elsewhere",
        "More GM, anywhere",
    )
    publish("vbm", ("Effect", *header), rows)

    before, after = (
        pd.read_csv(
            folder / "group_T1w_atlas-sphere_regions.tsv", sep="\t", index_col="participant_id"
        ).sphere_gm_ml[PATIENTS]
        for folder in (CLEAN, THINNED)
    )
    loss = 100 * (1 - after / before)
    row = (
        f"{100 * LOSS:.1f}",
        *(f"{value:.1f}" for value in (loss.mean(), loss.min(), loss.max())),
    )
    publish("regional-loss", ("Put in, %", "Found, mean", "Least", "Most"), [row])


def rescore() -> None:
    warps()
    readers()
    findings()


def main() -> None:
    write_atlas()
    unshade(DATA / "ixi", CLEAN, *OPTIONS)
    run_thinned()
    rescore()
