"""Small inputs for the report stage, as the pipeline would hand them over."""

import base64
import io
import json
import zlib
from functools import cache

import nibabel as nb
import numpy as np
from nibabel import orientations
from phantoms import folded_brain
from PIL import Image

from unshade.interfaces.report.glossary import ANATOMY
from unshade.interfaces.report.scan import ScanReport

METRICS = {
    "gm_ml": 700.0,
    "wm_ml": 500.0,
    "csf_ml": 250.0,
    "brain_ml": 1450.0,
    "cjv_before": 0.9,
    "cjv_after": 0.45,
    "wm_cv_before": 9.0,
    "wm_cv_after": 4.0,
    "snr": 25.0,
    "cnr": 7.5,
    "field_range": 1.4,
    "flags": [],
}


def anatomy(**changes):
    """The volumes that the anatomy adds to the metrics."""
    return dict.fromkeys(ANATOMY, 5.0) | {"icv_ml": 1600.0} | changes


@cache
def phantom(spacing=(3.0, 3.0, 3.0)):
    return folded_brain(spacing, contrasts=("T1w", "T2w"))


def world(spacing=(3.0, 3.0, 3.0)):
    """The phantom's affine, with the brain's centre at the origin."""
    return nb.affines.from_matvec(np.diag(spacing), [-78, -93, -72])


def save(path, values, affine, axes="RAS"):
    order = orientations.ornt_transform(*map(orientations.axcodes2ornt, ("RAS", axes)))
    nb.Nifti1Image(np.asarray(values, "f4"), affine).as_reoriented(order).to_filename(path)
    return str(path)


def fit_record(method="joint", **changes):
    fit = {"method": method, "parameters": {}, "chosen": {}, "trace": [9.0, 4.0, 3.1, 3.0]}
    return fit | {"converged": True, "slice_gains": [], "slice_axis": 2} | changes


def report_inputs(
    folder, name="sub-01", *, spacing=(3.0, 3.0, 3.0), axes="RAS", affine=None, image=None
):
    """The inputs for one channel and one method, whose results are the phantom's truth."""
    folder.mkdir(parents=True, exist_ok=True)
    head = phantom(spacing)
    affine = world(spacing) if affine is None else affine
    image = head.volume.image if image is None else image
    images = {
        f"{name}_T1w": image,
        "preproc": image / head.fields[0],
        "field": head.fields[0],
        "dseg": head.labels,
        "mask": head.volume.mask,
        "priors": np.stack([*head.volume.priors, 0 * head.labels, head.volume.mask], -1),
    }
    scan, preproc, field, dseg, mask, priors = (
        save(folder / f"{stem}.nii", values, affine, axes) for stem, values in images.items()
    )
    result = {"fit": fit_record(), "preproc": [preproc], "biasfield": [field], "flags": []}
    return {
        "in_files": [scan],
        "brain_mask": mask,
        "skull_strip": "atlas",
        "priors": priors,
        "registration": {"template": "MNI152NLin2009aSym"},
        "results": [result | {"dseg": dseg, "metrics": dict(METRICS)}],
    }


def draw(folder, inputs, channels=("T1w",)):
    """Run the interface, and give the section's path."""
    ScanReport(channels=list(channels), **inputs).run(cwd=str(folder))
    return folder / "section.json"


def decode(uri):
    """A stored layer as an RGBA array."""
    return np.array(Image.open(io.BytesIO(base64.b64decode(uri.partition(",")[2]))).convert("RGBA"))


def volume(section, name):
    """One of the viewer's volumes as an (X, Y, Z) array, unpacked as the page does it."""
    viewer = section["viewer"]
    nx, ny, nz = viewer["shape"]
    if name in viewer["exact"]:
        runs = np.frombuffer(zlib.decompress(base64.b64decode(viewer["exact"][name])), np.uint8)
        return np.repeat(*runs.reshape(2, -1)).reshape(nz, ny, nx).T
    pixels, (width, height) = decode(viewer["sheets"][name]["uri"]), viewer["sheets"][name]["tile"]
    tiles = pixels[..., 0].reshape(len(pixels) // height, height, -1, width).swapaxes(1, 2)
    return tiles.reshape(-1, height, width)[:nz, :ny, :nx].T


def shown(section, path):
    """A file's values at the viewer's voxels, by the indices that the page reads out."""
    indices = np.indices(section["viewer"]["shape"]).T
    voxels = nb.affines.apply_affine([*section["viewer"]["to_file"], [0, 0, 0, 1]], indices)
    return np.asarray(nb.load(path).dataobj)[*np.floor(voxels + 0.501).astype(int).T]


def add_blocks(folder, inputs, axes="RAS"):
    """An `aseg` with a hippocampus on the left, a thalamus on the right, and a lesion before it."""
    codes = 2 * phantom().volume.mask.astype(np.uint8)
    codes[10:20, 20:35, 10:35], codes[32:42, 20:35, 10:35], codes[32:42, 38:44, 10:35] = 17, 49, 77
    result = inputs["results"][0]
    result["aseg"] = save(folder / "aseg.nii", codes, world(), axes)
    result["metrics"] |= anatomy()
    return result


def store_scan(root, name, **changes):
    """A scan under root/bids and its metrics under root/out. `name` has no suffix."""
    anat = "/".join([*(part for part in name.split("_") if part[:4] in ("sub-", "ses-")), "anat"])
    files = {
        root / "bids" / anat / f"{name}_T1w.nii.gz": "",
        root / "out" / anat / f"{name}_metrics.json": json.dumps(METRICS | changes),
    }
    for path, text in files.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
    return path


def store_failure(root, name, reason):
    path = root / "out" / name.partition("_")[0] / "log" / f"{name}_T1w_failure.json"
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps({"source": f"{name}_T1w.nii.gz", "reason": reason}))


def store_group(root, count, seed=0):
    """Sound scans sub-01, sub-02, … whose metrics scatter by up to 8%."""
    rng = np.random.default_rng(seed)
    for index in range(1, count + 1):
        scattered = {k: v * rng.uniform(0.92, 1.08) for k, v in METRICS.items() if k != "flags"}
        scattered["brain_ml"] = sum(scattered[k] for k in ("gm_ml", "wm_ml", "csf_ml"))
        store_scan(root, f"sub-{index:02}", **scattered)
