"""The group's maps and regional tables, and the example, on stored results."""

import csv
import json
import re
import tracemalloc

import nibabel as nb
import numpy as np
import pytest
from heads import write
from report_scans import decode, store_scan
from scipy import ndimage
from warps import cube, points

from unshade.bidsapp.group.gathering import gather
from unshade.bidsapp.group.group_level import run_group
from unshade.bidsapp.group.homogeneity import Homogeneity
from unshade.examples import vbm

GRID = cube(39, 2.0)
SHELL = np.exp(-(((np.linalg.norm(points(GRID), axis=0) - 25) / 7) ** 2))


def store(root, name, ending, **metrics):
    return store_scan(root, name, **metrics).with_name(f"{name}_{ending}")


def store_maps(root, count, space="Toy"):
    noise = np.random.default_rng(0).uniform(0.6, 1, (count, *GRID.shape))
    maps = (SHELL * noise).astype("f4")
    for number, grey in enumerate(maps, 1):
        path = store(root, f"sub-{number:02}", f"space-{space}_label-GM_probseg.nii.gz")
        write(path, grey, GRID.affine)
    return maps


def homogeneity(root):
    return Homogeneity.of(gather(root / "bids", root / "out", set(), set())["T1w"].scans)


def rows(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file, delimiter="\t"))


def test_the_mean_spread_and_likeness_are_those_of_all_maps_at_once(tmp_path):
    maps = store_maps(tmp_path, 5)
    found = homogeneity(tmp_path)
    np.testing.assert_allclose(found.mean, maps.mean(0), atol=1e-6)
    np.testing.assert_allclose(found.spread, maps.std(0, ddof=1), atol=1e-6)
    inside = maps.mean(0) > 0.05
    expected = np.corrcoef(maps[0][inside], maps[1:].mean(0)[inside])[0, 1]
    assert found.likeness["sub-01_T1w"] == pytest.approx(expected, abs=1e-5)


def test_a_scan_that_is_rated_fail_is_not_in_the_mean(tmp_path):
    store_maps(tmp_path, 4)
    (tmp_path / "out/ratings.tsv").write_text("bids_name\trating\nsub-02_T1w\tfail\n")
    run_group(tmp_path / "bids", tmp_path / "out", None)
    assert "Mean of 3 scans" in (tmp_path / "out/group_T1w.html").read_text(encoding="utf-8")
    missing = [row["gm_likeness"] == "n/a" for row in rows(tmp_path / "out/group_T1w.tsv")]
    assert missing == [False, True, False, False]


def test_memory_does_not_grow_with_the_group(tmp_path):
    peaks = []
    for count in (3, 4, 40):  # the first warms up
        store_maps(tmp_path / str(count), count)
        tracemalloc.start()
        homogeneity(tmp_path / str(count))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < peaks[1] + 2 * SHELL.nbytes


def test_the_page_ranks_a_misplaced_map_first_and_names_what_it_left_out(tmp_path):
    maps = store_maps(tmp_path, 6)
    path = "out/sub-{0}/anat/sub-{0}_space-Toy_label-GM_probseg.nii.gz".format
    write(tmp_path / path("03"), np.roll(maps[2], 3, 0), GRID.affine)
    (tmp_path / path("01")).write_bytes(b"")
    write(store(tmp_path, "sub-07", "space-Other_label-GM_probseg.nii.gz"), maps[0], GRID.affine)
    run_group(tmp_path / "bids", tmp_path / "out", None)
    page = (tmp_path / "out/group_T1w.html").read_text()
    ranking = json.loads(re.search(r'id="data">(.*?)</script>', page)[1])["tables"]["likeness"]
    assert len(ranking["rows"]) == 5
    assert ranking["rows"][0][:2] == ["sub-03_T1w", 1]
    assert "1 of 7 scans have no GM map in Toy" in page and "the file is empty" in page
    mean, spread = (decode(uri)[..., 0] for uri in re.findall(r'image href="(data:[^"]+)', page))
    assert 190 < mean.max() < 240 and 50 < spread.max() < 200
    column = [row["gm_likeness"] for row in rows(tmp_path / "out/group_T1w.tsv")]
    assert column[0] == column[6] == "n/a"
    assert float(column[2]) < 0.7 < 0.9 < float(column[1])


def store_regions(root, name, regions, checksum="a", atlas="atlas-X_desc-y"):
    path = store(root, name, f"{atlas}_volumes.tsv")
    path.write_text("index\tname\tgm_ml\twm_ml\n" + regions, encoding="utf-8")
    path.with_suffix(".json").write_text(json.dumps({"AtlasChecksum": checksum}))


def test_each_atlas_gets_one_table_of_the_scans_that_can_be_compared(tmp_path, caplog):
    regions = "1\t007\t{}\t2.0\n5\t'=Côté\tn/a\t4.0\n".format
    store_regions(tmp_path, "sub-1", regions(9.9), checksum="edited")
    store_regions(tmp_path, "sub-2", regions(1.5))
    store_regions(tmp_path, "sub-3_ses-a", regions(2.5))
    store_regions(tmp_path, "sub-4", "")
    store_regions(tmp_path, "sub-4", "1\tpole\t1\t2\n2\tpole\t3\t4\n", atlas="atlas-Z")
    run_group(tmp_path / "bids", tmp_path / "out", None)
    table = rows(path := tmp_path / "out/group_T1w_atlas-X_desc-y_regions.tsv")
    assert table[2] == {
        "bids_name": "sub-3_ses-a_T1w",
        "participant_id": "sub-3",
        **{"007_gm_ml": "2.5", "'=Côté_gm_ml": "n/a", "007_wm_ml": "2.0", "'=Côté_wm_ml": "4.0"},
    }
    assert [row["007_gm_ml"] for row in table] == ["n/a", "1.5", "2.5", "n/a"]
    assert list(json.loads(path.with_suffix(".json").read_text())) == list(table[0])
    assert "sub-1_atlas-X_desc-y_volumes.tsv is of another version" in caplog.text
    assert rows(other := path.with_name("group_T1w_atlas-Z_regions.tsv"))[3]["pole_2_gm_ml"] == "3"

    run_group(tmp_path / "bids", tmp_path / "out", ["2"])
    assert len(rows(path)) == 1 and not other.exists()


def test_the_groups_table_warns_of_schaefers_old_names(tmp_path, caplog):
    store_regions(tmp_path, "sub-1", "99\t7Networks_RH_Default_PCC_1\t1\t2\n")
    run_group(tmp_path / "bids", tmp_path / "out", None)
    sidecar = json.loads((tmp_path / "out/group_T1w_atlas-X_desc-y_regions.json").read_text())
    assert "September 2019" in sidecar["Warning"] and sidecar["Warning"] in caplog.text


@pytest.mark.filterwarnings("error")
def test_the_example_finds_a_loss_with_age_where_it_is_and_obeys_the_ratings(tmp_path, capsys):
    random, people = np.random.default_rng(0), "participant_id\tage\tsex\n"
    spot = np.linalg.norm(points(GRID).T - (25, 0, 0), axis=-1).T < 12
    for number in range(21):
        age, size = random.uniform(20, 80), random.uniform(0.8, 1.2)
        noise = ndimage.gaussian_filter(random.normal(0, 0.5, GRID.shape), 1.5)
        grey = SHELL * size * (1 + noise - spot * age / 200)
        grey *= 1 if number < 20 else 50  # which would hide the loss
        ending = "space-Toy_label-GM_desc-modulated_probseg.nii.gz"
        path = store(tmp_path, f"sub-{number}", ending, icv_ml=1500 * size)
        write(path, grey.astype("f4"), GRID.affine)
        people += f"sub-{number}\t{age}\t{'FM'[number % 2]}\n"
    (tmp_path / "bids/participants.tsv").write_text(people)
    run_group(tmp_path / "bids", tmp_path / "out", None)
    (tmp_path / "out/ratings.tsv").write_text("bids_name\trating\nsub-20_T1w\tFail\n")
    vbm.analyse(tmp_path / "out", tmp_path / "vbm", "age", "Toy", 100)
    found = nb.load(tmp_path / "vbm/age_significant.nii.gz")
    places = nb.affines.apply_affine(found.affine, np.argwhere(found.get_fdata()))
    assert found.get_fdata().max() == 0
    assert np.linalg.norm(places - (25, 0, 0), axis=1).max() < 20
    assert len(places) * 27 > 0.7 * spot.sum() * 8
    (cluster,) = rows(tmp_path / "vbm/age_clusters.tsv")
    assert float(cluster["volume_ml"]) == pytest.approx(len(places) * 0.027, rel=1e-3)
    assert float(cluster["peak_t"]) < 0 < float(cluster["p_corrected"]) < 0.05
    said = capsys.readouterr().out
    assert "rated fail: sub-20_T1w" in said and "In 20 people, GM falls with age" in said

    failed = "".join(f"sub-{number}_T1w\tfail\n" for number in range(20))
    (tmp_path / "out/ratings.tsv").write_text(f"bids_name\trating\n{failed}")
    with pytest.raises(SystemExit, match="compares people, and has only 1"):
        vbm.analyse(tmp_path / "out", tmp_path / "vbm", "age", "Toy", 100)
