"""TemplateFlow with a made-up cache and mocked downloads, and the transforms in other readers."""

import gzip
import shutil
from types import SimpleNamespace

import nibabel as nb
import nitransforms as nt
import numpy as np
import pytest
import requests
import SimpleITK as sitk
from app_datasets import make_dataset, unshade
from heads import head, read, write
from scipy.spatial.transform import Rotation

from unshade.bidsapp.demo import head_anatomy
from unshade.interfaces import AtlasRegistration, RefusalError, SkullStrip, ToTemplate
from unshade.stages.atlases.templates import locate

WHOLE = gzip.compress(bytes(range(256)))
POSE = nb.affines.from_matvec(
    Rotation.from_rotvec([0.2, 0.1, -0.1]).as_matrix() * 0.95, [9, 30, -20]
)


def dice(first, second):
    return 2 * np.sum((first > 0) & (second > 0)) / ((first > 0).sum() + (second > 0).sum())


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    """An empty cache, on a machine without a network."""

    def offline(url, **options):
        raise requests.ConnectionError(url)

    monkeypatch.setattr(requests, "get", offline)
    monkeypatch.setenv("TEMPLATEFLOW_HOME", str(tmp_path / "templateflow"))
    monkeypatch.chdir(tmp_path)
    return tmp_path / "templateflow"


def write_template(home, name="Toy", cohort=""):
    shares, grid = head_anatomy(3.0)
    folder = home / f"tpl-{name}" / (cohort and f"cohort-{cohort}")
    folder.mkdir(parents=True)
    images = {
        "T1w": np.tensordot([60, 100, 20, 5, 110], shares, 1),
        "desc-brain_mask": (shares[:3].sum(0) > 0.5).astype("u1"),
        **{f"label-{n}_probseg": s for n, s in zip(("GM", "WM", "CSF"), shares[:3], strict=True)},
    }
    stem = f"tpl-{name}{cohort and f'_cohort-{cohort}'}_res-03"
    for ending, values in images.items():
        write(folder / f"{stem}_{ending}.nii.gz", values, grid.affine)
    return images


def test_offline_with_an_empty_cache_says_what_to_fetch():
    with pytest.raises(
        RefusalError, match=r"res-02_T1w\.nii\.gz could not be downloaded; .*api\.get"
    ):
        locate("MNI152NLin2009cAsym:res-2")


@pytest.fixture
def asked(monkeypatch):
    """The names of the files that are downloaded, each of which is `WHOLE`."""
    names = []

    def serve(url, **options):
        names.append(url.rpartition("/")[2])
        return SimpleNamespace(status_code=200, headers={}, iter_content=lambda size: [WHOLE])

    monkeypatch.setattr(requests, "get", serve)
    return names


def test_only_the_needed_files_are_downloaded(asked):
    for _ in range(2):
        files = locate("MNIPediatricAsym:cohort-2:res-2")
    stem = "tpl-MNIPediatricAsym_cohort-2_res-2"
    assert asked == [f"{stem}_T1w.nii.gz", f"{stem}_desc-brain_mask.nii.gz"]
    assert files.t1w.read_bytes() == WHOLE


def cache_res2(home, content=None):
    """A cache that was copied from another machine, with nothing but two files."""
    (folder := home / "tpl-MNI152NLin6Asym").mkdir(parents=True)
    for ending in ("desc-brain_mask", "T1w"):
        (path := folder / f"{folder.name}_res-02_{ending}.nii.gz").write_bytes(WHOLE)
    path.write_bytes(content or WHOLE)
    return path


def test_the_grid_does_not_depend_on_what_is_cached(home, asked):
    cache_res2(home)
    assert locate("MNI152NLin6Asym").t1w.name == asked[0] == "tpl-MNI152NLin6Asym_res-01_T1w.nii.gz"


@pytest.mark.parametrize(
    "content", [WHOLE[:-20], b"<?xml version='1.0'?><Error><Code>No</Code>"], ids=["partial", "XML"]
)
def test_a_broken_download_is_fetched_again(home, asked, content):
    path = cache_res2(home, content)
    assert locate("MNI152NLin6Asym:res-2").t1w.read_bytes() == WHOLE
    assert asked == [path.name]


def test_a_broken_download_stops_the_command_before_any_scan(home, tmp_path, capsys):
    path, bids = cache_res2(home, WHOLE[:-20]), make_dataset(tmp_path / "bids", "sub-01_T1w")
    assert unshade(bids, tmp_path / "out", "--output-spaces", "MNI152NLin6Asym:res-2") == 66
    assert f"{path} was cut short or damaged" in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_a_mask_may_be_named_label_brain(asked):
    assert (
        locate("UNCInfant:cohort-1").mask.name == "tpl-UNCInfant_cohort-1_label-brain_mask.nii.gz"
    )


def test_res_native_has_the_scans_voxel_size_in_the_templates_field_of_view(home, tmp_path):
    write_template(home)
    values, affine = head()
    scan = write(tmp_path / "a.nii", values[::2], affine @ np.diag([2, 1, 1, 1]))
    mask = write(tmp_path / "mask.nii", head_anatomy(3.0)[0][:3].sum(0), affine)
    fitted = AtlasRegistration(in_file=scan, template="Toy:res-native", priors=False).run().outputs
    inputs = {"in_file": scan, "mask_file": mask, "probseg_files": [mask] * 3}
    result = (
        ToTemplate(**inputs, registration=fitted.registration, space="Toy:res-native")
        .run()
        .outputs.result
    )
    ours, theirs = nb.load(result["brain_mask"]), nb.load(locate("Toy").mask)
    assert (result["registration"]["template"], ours.header.get_zooms()) == ("Toy", (6, 3, 3))
    centres = [
        nb.affines.apply_affine(i.affine, np.argwhere(i.get_fdata()).mean(0))
        for i in (ours, theirs)
    ]
    np.testing.assert_allclose(*centres, atol=1)


@pytest.mark.parametrize(
    ("space", "message"),
    [
        ("Nope", "has Toy but no Nope"),
        ("Toy", "one of cohort-1"),
        ("Toy:cohort-1:res-1", "offers res-3"),
    ],
)
def test_wrong_names_say_what_exists(home, space, message):
    write_template(home, cohort="1")
    with pytest.raises(RefusalError, match=message):
        locate(space)


def test_priors_and_outputs_in_a_cohort_and_the_transforms_in_other_readers(home, tmp_path, clean):
    template = write_template(home, cohort="1")
    affine = POSE @ head()[1]
    scan, mask, *probseg = (
        write(tmp_path / f"{name}.nii", clean()[name], affine)
        for name in ("preproc", "mask", "GM", "WM", "CSF")
    )
    fitted = AtlasRegistration(in_file=scan, template="Toy:cohort-1").run().outputs
    stripped = SkullStrip(in_file=scan, priors_file=fitted.priors_file).run().outputs
    assert dice(read(stripped.mask_file), read(mask)) > 0.98

    (tmp_path / "space").mkdir()
    inputs = {
        "in_file": scan,
        "mask_file": mask,
        "probseg_files": probseg,
        "space": "Toy:cohort-1:res-3",
    }
    result = ToTemplate(**inputs, registration=fitted.registration).run(cwd="space").outputs.result
    ours = read(result["brain_mask"])
    assert dice(ours, template["desc-brain_mask"]) > 0.95
    assert dice(read(result["dseg"]) == 2, template["label-WM_probseg"] > 0.5) > 0.9
    np.testing.assert_allclose(sum(map(read, result["probseg"])), ours, atol=1e-4)

    forward, backward = (fitted.registration[way] for way in ("to_template", "from_template"))
    moved = nt.apply(
        nt.manip.load(forward, fmt="h5"), mask, reference=result["brain_mask"], order=0
    )
    assert dice(np.asarray(moved.dataobj), ours) > 0.98
    there = sitk.Resample(
        sitk.ReadImage(scan), sitk.ReadImage(result["preproc"]), sitk.ReadTransform(forward)
    )
    np.testing.assert_allclose(
        sitk.GetArrayFromImage(there).T[ours > 0], read(result["preproc"])[ours > 0], atol=1
    )
    for point in np.random.default_rng(0).uniform(-50, 50, (20, 3)):
        back = sitk.ReadTransform(backward).TransformPoint(
            sitk.ReadTransform(forward).TransformPoint(point)
        )
        assert np.linalg.norm(back - point) < 0.1


def test_real_scan_in_a_real_template(home, data):
    shutil.copytree(data / "templateflow", home, copy_function=shutil.copyfile)
    scan, space = data / "real/sub-uts01/anat/sub-uts01_T1w.nii.gz", "MNI152NLin2009cAsym"
    fitted = AtlasRegistration(in_file=scan, template=space).run().outputs
    mask = SkullStrip(in_file=scan, priors_file=fitted.priors_file).run().outputs.mask_file
    inputs = {
        "in_file": scan,
        "mask_file": mask,
        "probseg_files": [mask] * 3,
        "space": f"{space}:res-2",
    }
    ours = ToTemplate(**inputs, registration=fitted.registration).run().outputs.result["brain_mask"]
    assert dice(read(ours), read(locate(f"{space}:res-2").mask)) > 0.93
    transform = nt.manip.load(fitted.registration["to_template"], fmt="h5")
    assert (
        dice(np.asarray(nt.apply(transform, mask, reference=ours, order=0).dataobj), read(ours))
        > 0.98
    )
