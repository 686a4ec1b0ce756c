"""The file of the whole-head atlas, which `make atlas` builds."""

from functools import cache
from io import BytesIO
from pathlib import Path

import numpy as np
from isal import igzip

from ...algorithms.anatomy.atlas import HeadAtlas, Priors
from ...algorithms.anatomy.labels import INDEX
from ...algorithms.core.grid import Grid

_PATH = Path(__file__).with_name("assets") / "head_atlas.npz.gz"


@cache
def load_head_atlas() -> HeadAtlas:
    stored = np.load(BytesIO(igzip.decompress(_PATH.read_bytes())))
    if list(stored["names"]) != list(INDEX):
        raise RuntimeError("the label table has changed since the atlas was built: `make atlas`")
    labels, shares = stored["labels"], stored["shares"]
    return HeadAtlas(Grid(labels.shape[:3], stored["affine"]), Priors(labels, shares))


def write_head_atlas(atlas: HeadAtlas) -> None:
    import gzip  # slower than ISA-L, and smaller

    content, priors = BytesIO(), atlas.priors
    arrays = {"labels": priors.labels, "shares": priors.shares, "affine": atlas.grid.affine}
    np.savez(content, names=list(INDEX), **arrays)  # pyright: ignore[reportArgumentType]
    _PATH.write_bytes(gzip.compress(content.getvalue(), mtime=0))
