"""Run every method once while the image is built, so that numba's cache holds all the kernels."""

import subprocess
import tempfile
from pathlib import Path

from unshade.bidsapp.demo import simulate_head
from unshade.stages.methods import METHODS

MULTICHANNEL = [name for name, method in METHODS.items() if method.multichannel]
RUNS = (
    ["--method", *METHODS],
    ["--method", *MULTICHANNEL, "--channels", "T1w", "T2w", "--slices", "offset"],
    ["--skull-strip", "morphology", "--output-spaces", "MNI152NLin2009aSym", "--modulate"],
)

with tempfile.TemporaryDirectory() as folder:
    bids, out = Path(folder, "bids"), Path(folder, "out")
    anat = bids / "sub-01" / "anat"
    anat.mkdir(parents=True)
    for contrast in ("T1w", "T2w"):
        simulate_head(3.0, contrast=contrast).to_filename(anat / f"sub-01_{contrast}.nii")
    command = ["/opt/unshade/launchers/unshade", bids, out, "participant", "--skip-bids-validation"]
    for options in RUNS:
        subprocess.run([*command, *options], check=True)
    # Thickness is measured only in fine voxels.
    simulate_head(1.5).to_filename(fine := Path(folder, "fine.nii"))
    subprocess.run(["/opt/unshade/launchers/unshade-image", fine, Path(folder, "fine")], check=True)
    any_image = [anat / "sub-01_T2w.nii", Path(folder, "other"), "--contrast", "other"]
    subprocess.run(["/opt/unshade/launchers/unshade-image", *any_image], check=True)
