"""Users' parcellations, and TemplateFlow's by the listing that its package ships."""

import numpy as np
import pytest
import requests
from heads import write
from warps import TEMPLATE, cube, write_atlas

from unshade.interfaces import RefusalError
from unshade.stages.atlases.atlas_choice import AtlasChoice
from unshade.stages.atlases.parcellations import Parcellation, ParcellationFiles
from unshade.stages.atlases.region_names import doubt_about, read_names
from unshade.stages.atlases.templateflow import cache_root
from unshade.workflows import Settings


@pytest.fixture(scope="module")
def listing(tmp_path_factory):
    root = tmp_path_factory.mktemp("cache") / "templateflow"
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TEMPLATEFLOW_HOME", str(root))
        cache_root(TEMPLATE)  # unpacks the listing
    return root


@pytest.fixture(autouse=True)
def asked(listing, tmp_path, monkeypatch):
    """The names of the files that were asked for, on a machine without a network."""
    names = []

    def offline(url, **options):
        names.append(url.rpartition("/")[2])
        raise requests.ConnectionError(url)

    monkeypatch.setattr(requests, "get", offline)
    monkeypatch.setenv("TEMPLATEFLOW_HOME", str(listing))
    monkeypatch.chdir(tmp_path)
    return names


@pytest.mark.parametrize(
    ("text", "name", "template"),
    [
        ("HOCPA:desc-th25", "atlas-HOCPA_desc-th25", None),
        ("HOCPA:res-02:desc-th25", "atlas-HOCPA_desc-th25", None),
        ("AAL:cohort-2:desc-a:space-UNCInfant", "atlas-AAL_desc-a", "UNCInfant:cohort-2"),
        ("my lobes.v2.nii:space-A", "atlas-mylobesv2", "A"),
        ("a:b/lobes_space-A+2.nii.gz", "atlas-lobes", "A:cohort-2"),
        ("tpl-A_cohort-1_res-01_atlas-B_desc-c_dseg.nii.gz", "atlas-B_desc-c", "A:cohort-1"),
        ("space-A_seg-B_dseg.nii.gz:space-C", "atlas-B", "C"),
        ("脳.nii.gz:atlas-brain:space-A", "atlas-brain", "A"),
    ],
)
def test_an_atlas_is_named_by_its_text_and_its_file(text, name, template):
    choice = AtlasChoice.parse(text)
    assert (choice.name, choice.template) == (name, template)
    assert AtlasChoice.parse(str(choice)) == choice


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"atlases": "lobes.nii.gz"}, "space of atlas .* is not known"),
        ({"atlases": "lobes.mgz:space-A"}, "is not of the form"),
        ({"atlases": ""}, "is not of the form"),
        ({"atlases": "HOCPA:colour-red"}, "takes no colour"),
        ({"atlases": "脳.nii:space-A"}, "add :atlas-NAME"),
        ({"atlases": ("a/x.nii:space-A", "b/x.nii:space-A")}, "two atlases .* atlas-x"),
        ({"atlases": "HOCPA", "bias_only": True}, "need labels"),
        ({"modulate": True}, "name one in output_spaces"),
    ],
)
def test_settings_that_cannot_work_are_refused(settings, message):
    with pytest.raises(ValueError, match=message):
        Settings(**settings)


def test_a_relative_path_outlives_a_change_of_folder(tmp_path, monkeypatch):
    image, table = write_atlas(tmp_path / "halves.nii.gz")
    (atlas,) = Settings(atlases=f"halves.nii.gz:space-{TEMPLATE}").atlases
    monkeypatch.chdir("/")
    assert ParcellationFiles.locate(atlas) == ParcellationFiles(
        "atlas-halves", TEMPLATE, image, table
    )


def fill(listing, name, count):
    """Stand in for a download, with an image of the labels 0 to `count`."""
    labels = np.resize(np.arange(count + 1, dtype="i2"), (8, 8, 8))
    return write(next(listing.rglob(name)), labels, np.diag([9, 9, 9, 1]))


def test_the_finest_image_is_asked_for_whatever_the_cache_holds(listing, asked):
    cached = fill(listing, "tpl-MNI152NLin6Asym_res-02_atlas-HOSPA_desc-th0_dseg.nii.gz", 21)
    assert ParcellationFiles.locate("HOSPA:desc-th0:res-2").image == cached
    with pytest.raises(RefusalError, match=r"could not be downloaded; .*api\.get"):
        ParcellationFiles.locate("HOSPA:desc-th0")
    assert asked == ["tpl-MNI152NLin6Asym_res-01_atlas-HOSPA_desc-th0_dseg.nii.gz"]


def test_a_copied_or_newer_cache_changes_no_choice(tmp_path, monkeypatch, asked):
    monkeypatch.setenv("TEMPLATEFLOW_HOME", str(home := tmp_path / "copied"))
    for template in ("MNI152NLin2009cAsym", "MNI152NLin6Asym"):
        (folder := home / f"tpl-{template}").mkdir(parents=True)
        for name in ("HOSPA_desc-th0", "Own"):
            write_atlas(folder / f"{folder.name}_res-02_atlas-{name}_dseg.nii.gz")
    assert ParcellationFiles.locate("Own").template == "MNI152NLin2009cAsym"
    with pytest.raises(RefusalError, match="could not be downloaded"):
        ParcellationFiles.locate("HOSPA:desc-th0")
    assert asked == ["tpl-MNI152NLin6Asym_res-01_atlas-HOSPA_desc-th0_dseg.nii.gz"]


def test_schaefers_old_names_are_told_from_the_corrected_ones(listing):
    old = sorted(listing.glob("tpl-MNI*/*Schaefer2018*_dseg.tsv"))
    assert len(old) > 30 and all(doubt_about(read_names(path).values()) for path in old)
    corrected = sorted(listing.glob("tpl-fsaverage/*Schaefer2018*_dseg.tsv"))
    assert corrected and not any(doubt_about([path.read_text()]) for path in corrected)


@pytest.mark.parametrize(
    ("atlas", "template", "count", "last"),
    [
        ("Schaefer2018:desc-400Parcels7Networks", "2009cAsym", 400, "7Networks_RH_Default_PCC_9"),
        ("HOCPA:desc-th25", "6Asym", 48, "Occipital Pole"),
        ("HOSPA:desc-th50", "6Asym", 21, "Right Accumbens"),
    ],
)
def test_templateflows_atlases_have_their_own_tables(listing, asked, atlas, template, count, last):
    name = f"tpl-MNI152NLin{template}_res-02_{AtlasChoice.parse(atlas).name}_dseg.nii.gz"
    image, files = fill(listing, name, count), ParcellationFiles.locate(f"{atlas}:res-02")
    assert (files.image, files.template, asked) == (image, f"MNI152NLin{template}", [])
    names = Parcellation.read(files.image, files.table).names
    assert list(names) == list(range(1, count + 1))
    assert names[count] == last


def test_the_lateralised_harvard_oxford_table_is_refused_as_it_misnames_its_regions(listing):
    fill(listing, "tpl-MNI152NLin6Asym_res-02_atlas-HOCPAL_desc-th0_dseg.nii.gz", 96)
    with pytest.raises(RefusalError, match=r"HOCPAL_dseg\.tsv: it does not name 45 .* such as 96"):
        ParcellationFiles.locate("HOCPAL:desc-th0:res-2").checked()


@pytest.mark.parametrize(
    ("atlas", "message"),
    [
        ("Schaefer", "these: HOCPA, HOSPA, MASSP20, MIAL67ThalamicNuclei, Schaefer2018.$"),
        ("HOCPAL", "these: HOCPA, HOSPA, MASSP20,"),
        ("HO:space-MNI152NLin2009cAsym", "these: MASSP20, MIAL67ThalamicNuclei, Schaefer2018.$"),
        ("HOCPA:desc-th0:res-3", "it offers res-1, res-2"),
        ("HOCPA", "choose from HOCPA:desc-th0, HOCPA:desc-th25, HOCPA:desc-th50"),
        ("Schaefer2018:desc-100", "Schaefer2018:desc-100Parcels7Networks"),
        ("HOCPA:desc-th0:space-MNI152NLin2009cAsym", "no table of labels .* leave out the space"),
        ("HOCPA:desc-th0:space-Nope", "but no Nope"),
    ],
)
def test_wrong_names_say_what_templateflow_lists(asked, atlas, message):
    with pytest.raises(RefusalError, match=message):
        ParcellationFiles.locate(atlas)
    assert asked == []


def check(image, space=TEMPLATE):
    ParcellationFiles.locate(f"{image}:space-{space}").checked()


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (None, r"put halves\.tsv beside it"),
        ("", "needs the columns index and name"),
        ("label\tname\n7\ta\n", "has no index column"),
        ("index\tname\n7\ta\n", "does not name 1 of the labels .* such as 1002"),
        ("index\tname\n7\ta\n7\tb\n", "two rows for label 7"),
        ("index\tname\n7.5\ta\n", "'7.5' is not an integer"),
        ("index\tname\n7\t\n", "label 7 has no name"),
    ],
)
def test_a_faulty_table_is_refused(tmp_path, table, message):
    image, path = write_atlas(tmp_path / "halves.nii.gz")
    path.unlink() if table is None else path.write_text(table)
    with pytest.raises(RefusalError, match=message):
        check(image)


@pytest.mark.parametrize("label", [0.5, 7.25, -3, 2**25, np.inf])
def test_labels_that_are_not_integers_are_refused(tmp_path, label):
    image, _ = write_atlas(tmp_path / "halves.nii.gz")
    write(image, np.resize(np.array([0, 7, label], "f4"), (8, 8, 8)), np.diag([9, 9, 9, 1]))
    with pytest.raises(RefusalError, match=r"halves\.nii\.gz: its labels must be integers"):
        check(image)


def test_an_unknown_space_and_an_image_beside_the_brain_are_refused(tmp_path):
    image, _ = write_atlas(tmp_path / "halves.nii.gz")
    with pytest.raises(RefusalError, match=r"halves\.nii\.gz: its space cannot .* but no MNI;"):
        check(image, "MNI")
    write(image, np.full((20, 20, 20), 7, "u1"), np.diag([9, 9, 9, 1]))
    with pytest.raises(RefusalError, match="of its labels lie in the brain"):
        check(image)


def test_what_other_programs_save_is_read(tmp_path):
    image, table = write_atlas(tmp_path / "halves.nii.gz")
    values = np.resize(np.array([np.nan, 7.0001, 1002, 0], "f4"), (8, 8, 8))
    write(image, values, cube(35, 10).affine)
    table.write_text("Name,Index\r\nnothing,0\r\nNA,1002.0\r\nCôté,007\r\n", encoding="utf-16")
    found = Parcellation.read(image, table)
    assert found.names == {1002: "NA", 7: "Côté"}
    assert found.regions[0, 0, :4].tolist() == [0, 2, 1, 0]
