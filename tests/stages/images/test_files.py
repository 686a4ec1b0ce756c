"""However a file stores an image, the stages see the same one; what is no image is refused."""

import gzip
import itertools
import subprocess
import sys

import nibabel as nb
import numpy as np
import pytest
import SimpleITK as sitk
from heads import head, read, write

from unshade.interfaces import Conform, NoCorrection, RefusalError
from unshade.stages.images.image import Image


def conform(path, **inputs):
    return Conform(in_file=path, **inputs).run(cwd=str(path.parent)).outputs


def assert_same_head(path, scale=1.0):
    values, affine = head()
    outputs = conform(path)
    image = Image.open(outputs.out_file)
    np.testing.assert_allclose(image.data, values * scale, rtol=1e-6)
    np.testing.assert_allclose(image.grid.affine, affine, atol=1e-3)
    stored, written = nb.load(path), nb.load(outputs.out_file)
    assert written.shape == stored.shape[:3]
    assert written.get_data_dtype() == np.float32
    np.testing.assert_array_equal(written.affine, stored.affine)
    return outputs.flags


def edit_header(path, **fields):
    raw = path.read_bytes()
    header = nb.Nifti1Header(raw[:348], check=False)
    for name, value in fields.items():
        header[name] = value
    path.write_bytes(header.binaryblock + raw[348:])
    return path


@pytest.mark.parametrize("kind", [nb.Nifti1Image, nb.Nifti2Image])
@pytest.mark.parametrize("name", ["a.nii", "a.nii.gz"])
@pytest.mark.parametrize("dtype", ["<i2", ">i2", "<u2", ">i4", "<i8", "<u8", ">f4", "<f8"])
def test_formats(tmp_path, kind, name, dtype):
    values, affine = head()
    header = kind.header_class(endianness=dtype[0])
    nb.save(kind(values.astype(dtype), affine, header, dtype=dtype), tmp_path / name)
    assert assert_same_head(tmp_path / name) == []


@pytest.mark.parametrize("slope", [1e-6, 100.0, 1000.0])
def test_slope_is_applied(tmp_path, slope):
    values, affine = head()
    path = write(tmp_path / "a.nii", values.astype("i2"), affine)
    assert_same_head(edit_header(path, scl_slope=slope, scl_inter=0), slope)


def test_trailing_axis_of_one(tmp_path):
    values, affine = head()
    assert_same_head(write(tmp_path / "a.nii", values[..., None], affine))


@pytest.mark.parametrize("order", list(itertools.permutations(range(3))))
@pytest.mark.parametrize("flips", list(itertools.product((1, -1), repeat=3)))
def test_every_axis_order(tmp_path, order, flips):
    turned = nb.Nifti1Image(*head()).as_reoriented(np.column_stack([order, flips]))
    nb.save(turned, tmp_path / "a.nii")
    assert assert_same_head(tmp_path / "a.nii") == []


@pytest.mark.parametrize(("unit", "per_mm"), [("meter", 1e-3), ("micron", 1e3), ("unknown", 1)])
def test_units(tmp_path, unit, per_mm):
    values, affine = head()
    image = nb.Nifti1Image(values, np.diag([per_mm] * 3 + [1]) @ affine)
    image.header.set_xyzt_units(unit)
    nb.save(image, tmp_path / "a.nii")
    assert assert_same_head(tmp_path / "a.nii") == []


@pytest.mark.parametrize(
    ("qform", "sform", "flags"),
    [("right", None, []), (None, "right", []), ("mirrored", "right", ["orientation_conflict"])],
)
def test_forms(tmp_path, qform, sform, flags):
    values, affine = head()
    forms = {"right": affine, "mirrored": np.diag([-1, 1, 1, 1]) @ affine, None: None}
    image = nb.Nifti1Image(values, None)
    image.header.set_zooms((3, 3, 3))
    image.set_qform(forms[qform], int(bool(qform)))
    image.set_sform(forms[sform], int(bool(sform)))
    nb.save(image, tmp_path / "a.nii")
    assert assert_same_head(tmp_path / "a.nii") == flags


@pytest.mark.parametrize(
    ("off_mm", "flags"), [(0.2, []), (2, ["orientation_conflict"]), (6, ["orientation_conflict"])]
)
def test_itk_reads_the_geometry_that_was_used(tmp_path, off_mm, flags):
    values, affine = head()
    image = nb.Nifti1Image(values, None)
    image.set_qform(nb.affines.from_matvec(np.eye(3), [off_mm, 0, 0]) @ affine, 1)
    image.set_sform(affine, 2)
    nb.save(image, tmp_path / "a.nii")
    outputs = conform(tmp_path / "a.nii")
    assert outputs.flags == flags
    origin = sitk.ReadImage(outputs.out_file).GetOrigin()
    np.testing.assert_allclose(origin, affine[:3, 3] * [-1, -1, 1], atol=1e-3)


def test_slight_shear_is_no_conflict(tmp_path):
    values, affine = head()
    shear = nb.affines.from_matvec([[1, 0.02, 0], [0, 1, 0.01], [0, 0, 1]])
    image = nb.Nifti1Image(values, shear @ affine)
    image.set_qform(shear @ affine, 1, update_affine=False)
    nb.save(image, tmp_path / "a.nii")
    assert conform(tmp_path / "a.nii").flags == []


@pytest.mark.parametrize(
    ("kind", "name"),
    [
        *((nb.MGHImage, name) for name in ("a.mgz", "a.mgh")),
        *((nb.Nifti1Pair, name) for name in ("a.hdr", "a.img", "a.img.gz")),
        (nb.Spm2AnalyzeImage, "a.hdr"),
    ],
)
def test_other_formats(tmp_path, kind, name):
    turned = nb.Nifti1Image(*head()).as_reoriented([[0, -1], [2, -1], [1, 1]])
    kind(np.asarray(turned.dataobj, "i2"), turned.affine).to_filename(tmp_path / name)
    assert assert_same_head(tmp_path / name) == []


def edited_mgz(path, values, affine, **fields):
    raw = nb.MGHImage(values, affine).to_bytes()
    header = np.frombuffer(raw, nb.freesurfer.mghformat.header_dtype, 1).copy()
    for name, value in fields.items():
        header[name] = value
    path.write_bytes(gzip.compress(header.tobytes() + raw[header.nbytes :], 1))
    return path


def test_an_mgz_with_an_intent_and_of_uint16(tmp_path):
    values, affine = head()
    values = (values * (60000 / values.max())).astype("u2")
    path = edited_mgz(tmp_path / "a.mgz", values.view("i2"), affine, version=257, type=10)
    image = Image.open(path)
    np.testing.assert_array_equal(image.data, values)
    np.testing.assert_allclose(image.grid.affine, affine, atol=1e-3)
    assert image.header.flags == ()
    with pytest.raises(RefusalError, match=r"^a\.mgz: its header is damaged"):
        Image.open(edited_mgz(path, values.view("i2"), affine, version=2))


def test_an_mgz_without_an_orientation_keeps_its_voxel_size_and_is_flagged(tmp_path):
    image = Image.open(edited_mgz(tmp_path / "a.mgz", *head(), goodRASFlag=0))
    assert (image.grid.spacing, image.header.flags) == ((3, 3, 3), ("orientation_missing",))
    assert nb.aff2axcodes(image.header.grid.affine) == tuple("LIA")


def test_analyze_without_an_orientation_or_its_other_half(tmp_path):
    nb.AnalyzeImage(*head()).to_filename(tmp_path / "a.hdr")
    assert conform(tmp_path / "a.img").flags == ["orientation_missing"]
    (tmp_path / "a.hdr").unlink()
    with pytest.raises(RefusalError, match=r"^a\.img: its other half, a\.hdr, is missing"):
        conform(tmp_path / "a.img")


def test_a_lesion_mask_may_be_empty_but_not_outside_the_scan(tmp_path):
    values, affine = head()
    scan, away = write(tmp_path / "a.nii", values, affine), affine.copy()
    away[0, 3] += 500
    NoCorrection(in_files=[scan], lesion_file=write(tmp_path / "none.nii", values * 0, away)).run(
        cwd=str(tmp_path)
    )
    lesion = write(tmp_path / "roi.nii", (values > 700).astype("u1"), away)
    with pytest.raises(RefusalError, match=r"^roi\.nii: this mask lies outside the scan"):
        NoCorrection(in_files=[scan], lesion_file=lesion).run(cwd=str(tmp_path))


def test_without_a_form_nibabels_rule_holds(tmp_path):
    path = edit_header(write(tmp_path / "a.nii", *head()), qform_code=0, sform_code=0)
    outputs = conform(path)
    assert outputs.flags == ["orientation_missing"]
    np.testing.assert_array_equal(nb.load(outputs.out_file).affine, nb.load(path).affine)
    np.testing.assert_allclose(
        nb.load(outputs.out_file).get_qform(coded=True)[0], nb.load(path).affine
    )
    np.testing.assert_array_equal(Image.open(path).data, read(path)[::-1])


def spoil_bytes(change, name="bad.nii.gz"):
    def spoil(folder):
        path = write(folder / name, *head())
        path.write_bytes(change(path.read_bytes()))
        return path

    return spoil


def spoil_values(change):
    return lambda folder: write(folder / "bad.nii", change(head()[0]), head()[1])


def spoil_header(**fields):
    return lambda folder: edit_header(write(folder / "bad.nii", *head()), **fields)


RGB = np.dtype([("R", "u1"), ("G", "u1"), ("B", "u1")])
NOISE = np.random.default_rng(0).rayleigh(50, (60, 60, 60)).astype("f4")
BROKEN = {
    "two volumes": (spoil_values(lambda v: np.stack([v, v], -1)), "2 volumes"),
    "one slice": (spoil_values(lambda v: v[:, :, 30:31]), "one slice"),
    "two axes": (spoil_values(lambda v: v[:, :, 30]), "one slice"),
    "complex": (spoil_values(lambda v: v.astype("c8")), "complex"),
    "RGB": (spoil_values(lambda v: np.zeros(v.shape, RGB)), "colours"),
    "zeros": (spoil_values(lambda v: v * 0), "no positive voxels"),
    "NaN": (spoil_values(lambda v: v * np.nan), "no positive voxels"),
    "constant": (spoil_values(lambda v: v * 0 + 7), "one value"),
    "a mask": (spoil_values(lambda v: (v > 200).astype("u1")), "one value"),
    "noise": (spoil_values(lambda v: NOISE), "only noise"),
    "padded noise": (spoil_values(lambda v: np.pad(NOISE, 9)), "only noise"),
    "zero voxel size": (spoil_header(pixdim=[1, 3, 0, 3, 1, 1, 1, 1]), "voxel size is zero"),
    "singular": (spoil_header(srow_x=[3, 3, 0, 0], srow_y=[3, 3, 0, 0]), "singular"),
    "NaN affine": (spoil_header(srow_x=[np.nan, 0, 0, 0]), "singular"),
    "wrong units": (spoil_header(xyzt_units=1), "no head"),
    "unknown type": (spoil_header(datatype=77), "damaged"),
    "too many voxels": (spoil_header(dim=[3, 900, 900, 900, 1, 1, 1, 1]), r"limit of 2\^29"),
    "cut gzip": (spoil_bytes(lambda raw: raw[: len(raw) // 2]), "cut short"),
    "gzip without its end": (spoil_bytes(lambda raw: raw[:-4]), "cut short"),
    "wrong checksum": (spoil_bytes(lambda raw: raw[:-8] + b"0000" + raw[-4:]), "damaged"),
    "cut, then zipped": (
        spoil_bytes(lambda raw: gzip.compress(gzip.decompress(raw)[:-9], 1)),
        "cut short",
    ),
    "cut NIfTI": (spoil_bytes(lambda raw: raw[:-9], "bad.nii"), "shorter than"),
    "no bytes": (spoil_bytes(lambda raw: b""), "empty"),
    "pointer": (
        spoil_bytes(lambda raw: b"/annex/objects/MD5E-s9--0f.nii.gz\n"),
        "git-annex pointer",
    ),
    "damaged MGH": (
        lambda folder: spoil_bytes(lambda raw: raw[:200], "bad.nii")(folder).rename(
            folder / "bad.mgz"
        ),
        "damaged",
    ),
    "text": (spoil_bytes(lambda raw: b"not an image\n" * 99), "not a NIfTI"),
}


@pytest.mark.parametrize("case", BROKEN)
def test_refusals_name_file_cause_and_cure(tmp_path, case):
    spoil, cause = BROKEN[case]
    with pytest.raises(RefusalError, match=rf"^bad\.(nii|nii\.gz|mgz): .*{cause}.*; .+\.$"):
        conform(spoil(tmp_path))


@pytest.mark.parametrize(("side", "cause"), [(1024, "limit of 2^29"), (800, "GiB of memory")])
def test_size_is_refused_from_the_header_under_caps(tmp_path, side, cause):
    path = edit_header(write(tmp_path / "big.nii", *head()), dim=[3, side, side, side, 1, 1, 1, 1])
    edit_header(path, srow_x=[0.3, 0, 0, 0], srow_y=[0, 0.3, 0, 0], srow_z=[0, 0, 0.3, 0])
    with path.open("ab") as file:
        file.truncate(352 + 4 * side**3)  # sparse, so it takes no room
    program = (
        "import resource, sys\n"
        "resource.setrlimit(resource.RLIMIT_DATA, (1 << 30,) * 2)\n"
        "resource.setrlimit(resource.RLIMIT_CPU, (30, 30))\n"
        "from unshade.interfaces import Conform\n"
        "Conform(in_file=sys.argv[1], memory_gb=4).run()"
    )
    run = subprocess.run([sys.executable, "-c", program, path], capture_output=True, text=True)
    assert "RefusalError: big.nii" in run.stderr
    assert cause in run.stderr


@pytest.mark.parametrize("dtype", ["u2", "i2", "u4", "i8", "u8"])
def test_labels_wider_than_a_byte_do_not_wrap(tmp_path, dtype):
    image = Image.open(write(tmp_path / "a.nii", *head()))
    labels = np.where(image.data > 400, 1028, 3).astype(dtype)
    path = image.save_like(labels, tmp_path / "labels.nii")
    assert nb.load(path).get_data_dtype().kind in "iu"
    np.testing.assert_array_equal(read(path), labels)
    np.testing.assert_array_equal(Image.open(path).labels, labels)


@pytest.mark.parametrize("name", ["a.nii.gz", "a.mgz", "a.img"])
def test_a_nibabel_image_is_read_as_its_file_is(tmp_path, name):
    turned = nb.Nifti1Image(*head(), dtype="i2").as_reoriented([[0, -1], [2, -1], [1, 1]])
    nb.save(turned, tmp_path / name)  # with a scale factor
    ours, theirs = Image.open(tmp_path / name), Image.open(nb.load(tmp_path / name))
    np.testing.assert_array_equal(theirs.data, ours.data)
    np.testing.assert_array_equal(theirs.grid.affine, ours.grid.affine)
    assert theirs.header.flags == ours.header.flags == ()
