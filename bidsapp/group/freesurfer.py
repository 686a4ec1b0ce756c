"""The group's tables as FreeSurfer 7's `asegstats2table` and `aparcstats2table` write them.

Every column is there and in its place. What unshade does not measure is NaN, and never 0.
"""

import logging
import math
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from ...algorithms.anatomy.labels import codes_of, having
from ...algorithms.cortex.parcels import HEMISPHERES, PARCELS
from ...stages.errors import RefusalError
from ...stages.images.image import Image
from ..inputs.scans import some
from .cortex import GroupCortex
from .gathering import ScanMetrics

log = logging.getLogger(__name__)

_Row = dict[str, float]
_MM3 = 1000  # in a millilitre
_SIDES = {"lh": "left", "rh": "right"}
# Each paired column, and its structure in the metrics.
_UPPER = {
    "Lateral-Ventricle": "lateral_ventricle",
    "Inf-Lat-Vent": "inferior_horn",
    "Cerebellum-White-Matter": "cerebellar_wm",
    "Cerebellum-Cortex": "cerebellar_cortex",
    "Thalamus": "thalamus",
    "Caudate": "caudate",
    "Putamen": "putamen",
    "Pallidum": "pallidum",
}
_LIMBIC = {"Hippocampus": "hippocampus", "Amygdala": "amygdala"}
_LOWER = {
    "Accumbens-area": "accumbens",
    "VentralDC": "ventral_diencephalon",
    "vessel": "",
    "choroid-plexus": "choroid_plexus",
}
_UNMEASURED = (
    *("Left-WM-hypointensities", "Right-WM-hypointensities", "non-WM-hypointensities"),
    *("Left-non-WM-hypointensities", "Right-non-WM-hypointensities", "Optic-Chiasm"),
    *("CC_Posterior", "CC_Mid_Posterior", "CC_Central", "CC_Mid_Anterior", "CC_Anterior"),
)
_SUBCORTICAL = (
    *("thalamus", "caudate", "putamen", "pallidum", "hippocampus", "amygdala", "accumbens"),
    "ventral_diencephalon",
)


def freesurfer_files(
    root: Path, suffix: str, cortex: GroupCortex, failed: set[str]
) -> Iterator[tuple[Path, str]]:
    """The layouts have no place for a rating, so the scans that `failed` are left out."""
    pairs = zip(cortex.scans, cortex.rows, strict=True)
    kept = [(scan, parcels) for scan, parcels in pairs if scan.name not in failed]
    if left_out := [scan.name for scan in cortex.scans if scan.name in failed]:
        log.warning("FreeSurfer's tables leave out %s, rated as failed.", some(left_out))
    if not kept:
        return
    names, volumes = [scan.destination.entities for scan, _ in kept], [_aseg(s) for s, _ in kept]
    yield root / f"group_{suffix}_aseg.volume.tsv", _text("Measure:volume", names, volumes)
    for side in HEMISPHERES if any(cortex.rows) else ():
        for measure in ("thickness", "area", "volume"):
            rows = [_aparc(*pair, v, side, measure) for pair, v in zip(kept, volumes, strict=True)]
            title = f"{side}.aparc.DKTatlas.{measure}"
            yield root / f"group_{suffix}_{title}.tsv", _text(title, names, rows)


def _aseg(scan: ScanMetrics) -> _Row:
    """In mm³. The sums are those of FreeSurfer's `ComputeBrainVolumeStats2`."""
    ml = scan.metrics | _parts(scan)

    def total(*names: str) -> float:
        return _MM3 * sum(_number(ml.get(f"{name}_ml")) for name in names)

    def paired(side: str, columns: dict[str, str]) -> _Row:
        return {f"{side.title()}-{name}": total(f"{side}_{own}") for name, own in columns.items()}

    white = {side: total(f"{own}_cerebral_wm", f"{own}_wmh") for side, own in _SIDES.items()}
    grey = total("cerebral_cortex", "cerebellar_cortex", *_SUBCORTICAL)
    tissue = grey + total("cerebral_wm", "wmh", "cerebellar_wm")  # without the brainstem
    fluid = total("ventricles", "choroid_plexus", "third_ventricle", "fourth_ventricle")
    cerebellum, icv = total("cerebellar_cortex", "cerebellar_wm"), total("icv") or math.nan
    return {
        **paired("left", _UPPER),
        "3rd-Ventricle": total("third_ventricle"),
        "4th-Ventricle": total("fourth_ventricle"),
        "Brain-Stem": total("brainstem"),
        **paired("left", _LIMBIC),
        "CSF": math.nan,  # FreeSurfer's is a trace between the thalami, and ours all sulcal CSF
        **paired("left", _LOWER),
        **paired("right", _UPPER | _LIMBIC | _LOWER),
        "5th-Ventricle": math.nan,
        "WM-hypointensities": total("wmh"),
        **dict.fromkeys(_UNMEASURED, math.nan),
        "BrainSegVol": tissue + fluid,
        "BrainSegVolNotVent": tissue,
        "lhCortexVol": total("left_cerebral_cortex"),
        "rhCortexVol": total("right_cerebral_cortex"),
        "CortexVol": total("cerebral_cortex"),
        "lhCerebralWhiteMatterVol": white["lh"],
        "rhCerebralWhiteMatterVol": white["rh"],
        "CerebralWhiteMatterVol": total("cerebral_wm", "wmh"),
        "SubCortGrayVol": total(*_SUBCORTICAL),
        "TotalGrayVol": grey,
        "SupraTentorialVol": tissue + fluid - cerebellum,
        "SupraTentorialVolNotVent": tissue - cerebellum,
        "MaskVol": total("brain"),
        "BrainSegVol-to-eTIV": (tissue + fluid) / icv,
        "MaskVol-to-eTIV": total("brain") / icv,
        **dict.fromkeys(("lhSurfaceHoles", "rhSurfaceHoles", "SurfaceHoles"), math.nan),
        "EstimatedTotalIntraCranialVol": icv,
    }


def _parts(scan: ScanMetrics) -> dict[str, float | None]:
    """What the metrics do not tell apart: the inferior horns, and the lesions of each side."""
    if "ventricles_ml" not in scan.metrics:  # results of 0.1.0
        return {}
    try:
        aseg = Image.open(scan.destination.output("aseg"))
        codes = aseg.labels
    except RefusalError as error:
        log.warning("%s The columns that need it are NaN in FreeSurfer's tables.", error)
        return {}
    white = aseg.grid.world(2 * np.argwhere(having(codes[::2, ::2, ::2], "cerebral_wm", "wmh")))
    lesions = aseg.grid.world(np.argwhere(having(codes, "wmh")))
    left = 0.5
    if len(lesions) and len(white):  # the middle of the WM stands for the midline
        left = float(np.mean(lesions[:, 0] < white[:, 0].mean()))
    parts: dict[str, float | None] = {}
    horns = codes_of("inferior_horn")
    for side, horn, share in zip(_SIDES.values(), horns, (left, 1 - left), strict=True):
        whole = _number(scan.metrics.get(f"{side}_ventricles_ml"))
        own = math.nan if math.isnan(whole) else int((codes == horn).sum()) * aseg.grid.voxel_ml
        parts[f"{side}_inferior_horn_ml"], parts[f"{side}_lateral_ventricle_ml"] = own, whole - own
        parts[f"{side}_wmh_ml"] = share * _number(scan.metrics.get("wmh_ml"))
    return parts


def _aparc(
    scan: ScanMetrics, parcels: dict[str, float | None], aseg: _Row, side: str, measure: str
) -> _Row:
    unit, scale = {"thickness": ("mm", 1), "area": ("mm2", 1), "volume": ("ml", _MM3)}[measure]
    row = {
        parcel.name: scale * _number(parcels.get(f"ctx-{side}-{parcel.name}_{measure}_{unit}"))
        for parcel in PARCELS
    }
    if measure == "thickness":
        row["MeanThickness"] = _number(scan.metrics.get(f"{_SIDES[side]}_thickness_mm"))
    if measure == "area":
        row["WhiteSurfArea"] = sum(row.values())
    return {f"{side}_{name}_{measure}": value for name, value in row.items()} | {
        "BrainSegVolNotVent": aseg["BrainSegVolNotVent"],
        "eTIV": aseg["EstimatedTotalIntraCranialVol"],
    }


def _number(value: float | None) -> float:
    return math.nan if value is None else value


def _text(title: str, names: list[str], rows: list[_Row]) -> str:
    def cells(values: Iterable[float]) -> Iterator[str]:
        return ("NaN" if math.isnan(value) else str(round(float(value), 6)) for value in values)

    lines = ([name, *cells(row.values())] for name, row in zip(names, rows, strict=True))
    return "".join("\t".join(line) + "\n" for line in ([title, *rows[0]], *lines))
