"""`unshade.correct()` against ANTsPy's N4, in one process.

python -m n4.compare [speed] [accuracy] [peer], from benchmarks/. Only accuracy needs no ANTsPy.
"""

import statistics
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial

import nibabel as nb
import numpy as np
from common import HERE, SUITE, environment, publish, run
from n4.bodies import COILS, PARTS, simulate
from peer_scores import store, stored, version_of
from phantom import file_of

import unshade

HEADS = {"T1w": "n3i40", "T2w": "multi"}
LEVELS = (2, 3, 4)  # of N4's spline; the last is ANTsPy's default


def main(*tables: str) -> None:
    """The part of bench.py, which makes an environment that has both."""
    python = environment("n4", "antspyx", "--editable", str(HERE.parent))
    print(run("env", "-C", HERE, python, "-m", "n4.compare", *tables).printed)


def n4_call(image: nb.Nifti1Image, mask: np.ndarray, levels: int) -> Callable[[], np.ndarray]:
    """N4 with the defaults, but for the mask and the levels. Its images are made beforehand."""
    import ants

    spacing = tuple(map(float, image.header.get_zooms()))
    arrays = (np.asarray(values, "f4") for values in (image.dataobj, mask))
    images = [ants.from_numpy(values, spacing=spacing) for values in arrays]
    options = {"convergence": {"iters": [50] * levels, "tol": 1e-7}, "return_bias_field": True}
    return lambda: ants.n4_bias_field_correction(*images, **options).numpy()


def head(contrast: str) -> tuple[nb.Nifti1Image, np.ndarray, np.ndarray, np.ndarray]:
    """The image in memory, its field, its brain, and its GM and WM."""

    def read(part: str, ending: str) -> nb.Nifti1Image:
        stored = nb.load(file_of(SUITE, part, HEADS[contrast], f"{ending}.nii.gz"))
        return nb.Nifti1Image(np.asarray(stored.dataobj), stored.affine, stored.header)

    field, labels = (read("truth", x).dataobj for x in (f"desc-biasfield_{contrast}", "dseg"))
    brain = read("masks", "desc-brain_mask").dataobj
    return read("bids", contrast), field, brain, np.isin(labels, (1, 2))


def cases() -> Iterator[tuple]:
    """Each one's name and contrast, and then what `head` returns."""
    for contrast, case in HEADS.items():
        yield f"{contrast} of `{case}`", contrast, *head(contrast)
    for part in PARTS:
        for coil in COILS:
            values, spacing, field, tissue = simulate(part, coil)
            image = nb.Nifti1Image(values, np.diag([*spacing, 1]))
            yield f"{part}, {coil} coil", "other", image, field, tissue, tissue


def error(found: np.ndarray, true: np.ndarray, scored: np.ndarray) -> float:
    ratio = found[scored].astype("f8") / true[scored]
    return 100 * ratio.std() / ratio.mean()


def peer() -> None:
    """Store N4's errors, which take some minutes."""
    for name, _, image, field, mask, scored in cases():
        errors = {f"{n} levels": error(n4_call(image, mask, n)(), field, scored) for n in LEVELS}
        store("n4", version_of("antspyx", sys.executable), {name: errors})


def accuracy() -> None:
    rows, theirs = [], stored("n4")
    for name, contrast, image, field, _, scored in cases():
        ours = np.asarray(unshade.correct(image, contrast=contrast).field.dataobj)
        errors = [error(np.ones_like(field), field, scored), *theirs[name].values()]
        errors.append(error(ours, field, scored))
        cells = [f"**{e:.1f}**" if e == min(errors) else f"{e:.1f}" for e in errors]
        rows.append([name, f"`{contrast}`", *cells])
        print(*rows[-1], flush=True)
    header = ["Image", "`contrast`", "Uncorrected", *(f"N4, {n} levels" for n in LEVELS)]
    publish("n4-accuracy", [*header, "`correct()`"], rows)


def seconds(call: Callable[[], object], repeats: int = 3) -> float:
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def speed() -> None:
    image, _, brain, _ = head("T1w")
    n4 = seconds(n4_call(image, brain, LEVELS[-1]), 1)
    rows = [["N4, given the brain's mask", f"{n4:.1f}", "", ""]]
    for contrast in ("T1w", "other"):
        call = partial(unshade.correct, image, contrast=contrast)
        first, later = seconds(call, 1), seconds(call)
        name = f'`correct(image, contrast="{contrast}")`'
        rows.append([name, f"{later:.1f}", f"**{n4 / later:.1f}× as fast**", f"{first:.1f}"])
    publish("n4-speed", ["Call", "Seconds", "Ratio", "Seconds of the first call"], rows)


if __name__ == "__main__":
    warnings.simplefilter("always")  # so that every image's flags are seen
    for table in sys.argv[1:] or ("speed", "accuracy"):
        {"accuracy": accuracy, "peer": peer, "speed": speed}[table]()
