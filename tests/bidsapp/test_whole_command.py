"""The commands with the real pipeline."""

import json
import os
import subprocess
import sys

import nibabel as nb
import numpy as np
import pytest
from app_datasets import contents, make_dataset, place, unshade

from unshade.bidsapp import image
from unshade.bidsapp.demo import simulate_head

# Runs the command as a user whom the system does not know, and notes each file that it writes and
# each use of the network.
WATCHED = """
import os, pwd, sys
notes = os.open(sys.argv.pop(1), os.O_WRONLY | os.O_CREAT | os.O_APPEND)
def watch(event, arguments):
    if event in ("socket.connect", "socket.getaddrinfo"):
        os.write(notes, b"the network\\n")
        raise OSError("there is no network")
    if event == "os.mkdir" or event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR):
        if not isinstance(arguments[0], int):
            os.write(notes, os.fsencode(os.path.abspath(arguments[0])) + b"\\n")
sys.addaudithook(watch)
pwd.getpwuid = {}.__getitem__
from unshade.bidsapp.cli import main
sys.exit(main())
"""


@pytest.fixture(scope="module")
def mixed(tmp_path_factory):
    """A good, an odd and two broken scans, and the run over them."""
    root = tmp_path_factory.mktemp("mixed")
    bids = make_dataset(root / "bids", *(f"sub-{n}_T1w" for n in ("good", "odd", "cut", "empty")))
    head = simulate_head(3.0)
    head.to_filename(place(bids, "sub-good_T1w.nii.gz"))
    turned = head.as_reoriented(np.array([[2, -1], [0, 1], [1, -1]]))
    odd = nb.Nifti2Image(turned.get_fdata()[..., None] * 1e-6, turned.affine)
    odd.to_filename(place(bids, "sub-odd_T1w.nii.gz"))
    place(bids, "sub-odd_T1w.json").write_text("{")
    whole = place(bids, "sub-good_T1w.nii.gz").read_bytes()
    place(bids, "sub-cut_T1w.nii.gz").write_bytes(whole[: len(whole) // 2])
    nb.Nifti1Image(np.zeros(head.shape, "i2"), head.affine).to_filename(
        place(bids, "sub-empty_T1w.nii.gz")
    )
    (root / "tmp").mkdir()
    names = ("USER", "LOGNAME", "LNAME", "USERNAME", "NIPYPE_NO_ET", "NO_ET")
    environment = {name: value for name, value in os.environ.items() if name not in names}
    environment |= {"HOME": os.devnull, "TMPDIR": str(root / "tmp")}
    command = [sys.executable, "-c", WATCHED, root / "notes", bids, root / "out", "participant"]
    command += ["--omp-nthreads", "1"]
    return root, subprocess.run(command, env=environment, capture_output=True, text=True)


def test_good_and_odd_scans_finish_and_broken_ones_are_named(mixed):
    root, run = mixed
    assert run.returncode == 65, run.stderr
    assert sorted(line.split(":")[1].split()[0] for line in run.stderr.splitlines()) == [
        *("sub-cut_T1w.nii.gz", "sub-empty_T1w.nii.gz", "sub-odd_T1w")
    ]
    assert "4 scans: 2 finished, 2 failed." in run.stdout
    paths = sorted(root.glob("out/*/anat/*_metrics.json"))
    good, odd = (json.loads(path.read_text()) for path in paths)
    assert good["flags"] == []
    assert [flag.partition(":")[0] for flag in odd["flags"]] == ["sidecar_unreadable"]
    assert odd["gm_ml"] == pytest.approx(good["gm_ml"], rel=0.01)


def test_the_stored_image_and_field_give_the_input(mixed):
    root, _ = mixed
    source = nb.load(place(root / "bids", "sub-odd_T1w.nii.gz"))
    preproc, field = (
        nb.load(place(root / "out", f"sub-odd_desc-{name}_T1w.nii.gz"))
        for name in ("preproc", "biasfield")
    )
    assert np.array_equal(preproc.affine, source.affine)
    product = preproc.get_fdata() * field.get_fdata()
    np.testing.assert_allclose(product, source.get_fdata()[..., 0], rtol=1e-5)


def test_the_stored_images_are_rounded_and_give_the_metrics(mixed):
    out = mixed[0] / "out"
    metrics = json.loads(place(out, "sub-good_metrics.json").read_text())
    for name, zero_bits in (("biasfield", 12), ("preproc", 7)):
        values = np.asarray(nb.load(place(out, f"sub-good_desc-{name}_T1w.nii.gz")).dataobj)
        assert values.dtype == "f4" and not (values.view("u4") % 2**zero_bits).any()
    for tissue in ("GM", "WM", "CSF"):
        image = nb.load(place(out, f"sub-good_label-{tissue}_probseg.nii.gz"))
        fractions, voxel_ml = image.get_fdata(), np.prod(image.header.get_zooms()) / 1000
        assert np.mean(fractions[fractions > 0] * 1024 % 1 == 0) > 0.99
        assert metrics[f"{tissue.lower()}_ml"] == pytest.approx(fractions.sum() * voxel_ml, 1e-6)


def test_no_home_user_or_network_is_needed(mixed):
    root, _ = mixed
    written = set((root / "notes").read_text().splitlines())
    assert any(path.startswith(str(root / "tmp")) for path in written)
    allowed = (str(root / "out"), str(root / "tmp"), os.devnull, os.getenv("NUMBA_CACHE_DIR", "?"))
    # Python and numba keep their caches beside the code if they may, and do without otherwise.
    assert {p for p in written if not p.startswith(allowed) and "__pycache__" not in p} == set()


def test_the_same_input_gives_the_same_files_on_more_threads(mixed, out):
    root, _ = mixed
    assert unshade(root / "bids", out, "--participant-label", "good", "--nprocs", 2) == 0
    assert contents(out / "sub-good/anat") == contents(root / "out/sub-good/anat")


def test_a_scan_owes_nothing_to_the_last_one_or_to_work_files(mixed, out, tmp_path):
    """The second scan of one worker, which hands images on in memory, against one in files."""
    bids, other = mixed[0] / "bids", tmp_path / "other"
    options = ["--method", "joint", "em", "--output-spaces", "MNI152NLin2009aSym", "--modulate"]
    assert unshade(bids, out, *options, "--participant-label", "good", "odd", "--nprocs", 1) == 0
    options += ["--keep-work", "-w", tmp_path / "work"]
    assert unshade(bids, other, *options, "--participant-label", "odd") == 0
    assert contents(out / "sub-odd/anat") == contents(other / "sub-odd/anat")
    assert all(nb.load(path).get_fdata().size for path in tmp_path.glob("work/**/*.nii"))


def test_the_field_of_any_body_part(tmp_path, out):
    """A shaded limb: bone in muscle in fat."""
    x, y, z = np.indices((48, 48, 60)) - np.reshape([23.5, 23.5, 29.5], (3, 1, 1, 1))
    radius, bone = np.hypot(x, y), np.hypot(x - 4, y + z / 10) < 5
    limb = np.select([bone, radius < 17, radius < 22], [140.0, 60.0, 180.0])
    truth = np.exp(0.008 * x + 0.006 * z)
    noise = np.random.default_rng(0).normal(0, 2, (2, *limb.shape))
    values = np.hypot(limb * truth + noise[0], noise[1]).astype("f4")
    nb.Nifti1Image(values, np.diag([3.0, 3, 3, 1])).to_filename(tmp_path / "thigh.nii.gz")
    options = ["--bias-only", "--method", "entropy", "--skull-strip", "none"]
    assert image.main([str(tmp_path / "thigh.nii.gz"), str(out), *options]) == 0
    field = nb.load(out / "thigh_desc-biasfield_T1w.nii.gz").get_fdata()
    assert np.log(field / truth)[limb > 0].std() < np.log(truth)[limb > 0].std() / 4
    assert json.loads((out / "logs/thigh_record.json").read_text())["flags"] == {"entropy": []}
