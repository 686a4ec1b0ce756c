"""A voxel-based comparison of grey matter, from unshade's outputs, with nilearn.

    unshade BIDS OUT participant --output-spaces MNI152NLin2009aSym --modulate
    unshade BIDS OUT group
    python -m unshade.examples.vbm OUT RESULTS

participants.tsv needs the columns age and sex. The effect of age is tested, with sex and
intracranial volume as covariates. With --effect, another column is tested, and age is a covariate.
Scans that OUT/ratings.tsv rates as failed are left out.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from nibabel import Nifti1Image
from nibabel.affines import apply_affine
from nilearn import image
from nilearn.glm.second_level import non_parametric_inference
from scipy import ndimage

from unshade import RefusalError
from unshade.bidsapp.group.ratings import Ratings

COVARIATES = ("age", "sex", "icv_ml")
FWHM_MM = 8
VOXEL_MM = 3  # enough for maps this smooth, and the permutations take far less time
LEAST_GM = 0.2  # in the group's mean
CLUSTER_FORMING_P = 0.001
ALPHA = 0.05


def read_scans(output: Path, columns: list[str]) -> pd.DataFrame:
    """One scan of each person, as the model takes its rows to be independent."""
    if not (table := output / "group_T1w.tsv").exists():
        raise SystemExit(f"There is no {table}; run unshade's group level first.")
    scans = without_failed(pd.read_csv(table, sep="\t"), output)
    if missing := set(columns) - set(scans):
        raise SystemExit(f"group_T1w.tsv has no {', '.join(missing)}; see participants.tsv.")
    complete = scans.dropna(subset=columns).drop_duplicates("participant_id")
    for name in scans.bids_name.drop(complete.index):
        print(f"Left out, as a repeat or for a missing value: {name}")
    if len(complete) < 2:
        raise SystemExit(f"This analysis compares people, and has only {len(complete)}; add more.")
    return complete


def without_failed(scans: pd.DataFrame, output: Path) -> pd.DataFrame:
    """By ratings.tsv itself, which may be newer than the group's table."""
    try:
        ratings = Ratings.read(output)
    except RefusalError as error:
        raise SystemExit(str(error)) from None
    for note in ratings.notes:
        print(note)
    for name in sorted(ratings.failed):
        known = name in scans.bids_name.to_numpy()
        print(f"{'Left out, as' if known else 'Not in the table, but'} rated fail: {name}")
    return scans[~scans.bids_name.isin(ratings.failed)]


def design_matrix(scans: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
    """The effect comes first. Text becomes 0 and 1, and numbers are centred."""
    values = scans[columns[0]].nunique()
    if values < 2 or (values > 2 and not pd.api.types.is_numeric_dtype(scans[columns[0]])):
        raise SystemExit(f"{columns[0]} must hold numbers that differ, or the names of two groups.")
    parts = [pd.get_dummies(scans[[column]], drop_first=True) for column in columns]
    design = pd.concat(parts, axis=1).astype(float).reset_index(drop=True)
    if len(design) < design.shape[1] + 2:
        raise SystemExit(f"{len(design)} people are too few for {design.shape[1]} columns.")
    return (design - design.mean()).assign(intercept=1.0)


def smoothed_gm(output: Path, name: str, space: str) -> Nifti1Image:
    file = f"{name.removesuffix('_T1w')}_space-{space}_label-GM_desc-modulated_probseg.nii.gz"
    if not (path := next(output.glob(f"{name.partition('_')[0]}/**/{file}"), None)):
        raise SystemExit(f"There is no {file}; run unshade with --output-spaces and --modulate.")
    smooth = image.smooth_img(path, FWHM_MM)
    return image.resample_img(smooth, VOXEL_MM * np.eye(3), interpolation="linear")


def clusters(t: np.ndarray, logp: np.ndarray, affine: np.ndarray) -> pd.DataFrame:
    """Each one's size, its corrected p, and its peak. The largest comes first."""
    rows = []
    for side in (t < 0, t > 0):
        parts, count = ndimage.label(side)
        for inside in (parts == number for number in range(1, count + 1)):
            peak = np.unravel_index(np.argmax(np.abs(t) * inside), t.shape)
            ml = inside.sum() * VOXEL_MM**3 / 1000
            rows.append((ml, 10 ** -logp[peak], t[peak], *apply_affine(affine, peak)))
    columns = "volume_ml", "p_corrected", "peak_t", "x_mm", "y_mm", "z_mm"
    return pd.DataFrame(sorted(rows, reverse=True), columns=columns)


def analyse(output: Path, results: Path, effect: str, space: str, permutations: int) -> None:
    columns = list(dict.fromkeys((effect, *COVARIATES)))
    scans = read_scans(output, columns)
    design = design_matrix(scans, columns)
    maps = [smoothed_gm(output, name, space) for name in scans.bids_name]
    mask = image.math_img(f"mean > {LEAST_GM}", mean=image.mean_img(maps))

    print(f"Running {permutations} permutations, which may take some minutes.", flush=True)
    # nilearn warns of its own map of the clusters' sizes, which is not used here.
    warnings.filterwarnings("ignore", "Data array used to create a new image contains 64-bit ints")
    # Each cluster's mass is compared with the largest in each permutation, which keeps the chance
    # of any false cluster in the brain at ALPHA.
    found = non_parametric_inference(
        maps,
        design_matrix=design,
        second_level_contrast=design.columns[0],
        mask=mask,
        model_intercept=False,  # the design has its own
        n_perm=permutations,
        two_sided_test=True,
        threshold=CLUSTER_FORMING_P,
        random_state=0,
    )
    significant = image.math_img(
        f"t * (logp > {-np.log10(ALPHA)})", t=found["t"], logp=found["logp_max_mass"]
    )

    results.mkdir(parents=True, exist_ok=True)
    for name, result in (("t", found["t"]), ("significant", significant), ("mask", mask)):
        result.to_filename(results / f"{effect}_{name}.nii.gz")
    t = significant.get_fdata()
    table = clusters(t, found["logp_max_mass"].get_fdata(), significant.affine)
    table.to_csv(results / f"{effect}_clusters.tsv", sep="\t", index=False, float_format="%.4g")
    less, more = (np.sum(side) * VOXEL_MM**3 / 1000 for side in (t < 0, t > 0))
    print(f"In {len(maps)} people, GM falls with {design.columns[0]} in {less:.0f} ml,", end=" ")
    print(f"and rises in {more:.0f} ml.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("output", type=Path, help="unshade's output folder")
    parser.add_argument("results", type=Path, help="the folder for the maps and the table")
    parser.add_argument("--effect", default="age", help="a column of group_T1w.tsv")
    parser.add_argument("--space", default="MNI152NLin2009aSym", help="as in the files' names")
    parser.add_argument("--permutations", type=int, default=5000)
    analyse(**vars(parser.parse_args()))
