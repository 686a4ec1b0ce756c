"""What each stored metric means. Both pages and the group table's sidecar read this."""

from typing import NamedTuple

from ...algorithms.anatomy.labels import INDEX, LABELS, STRUCTURES
from ...algorithms.core.volume import TISSUES


class Metric(NamedTuple):
    """`better` is "lower", "higher", or "" where neither is."""

    title: str
    unit: str
    digits: int
    meaning: str
    better: str = ""


class Structure(NamedTuple):
    """`total` and `sides` (left and right, or none) are keys of the metrics."""

    title: str
    colour: str
    tissue: str | None
    total: str
    sides: tuple[str, ...]


def spelt_out(name: str) -> str:
    """A label's or a structure's name, as it stands within a sentence."""
    own = {"ventricles": "lateral ventricles", "wmh": "WM lesions"}.get(name, name)
    return " ".join(word.upper() if word in ("wm", "csf") else word for word in own.split("_"))


def _structure(name: str) -> Structure:
    label, words = LABELS[INDEX[STRUCTURES[name][0]]], spelt_out(name)
    sides = (f"left_{name}_ml", f"right_{name}_ml") if label.codes[1:] else ()
    return Structure(words[0].upper() + words[1:], label.colour, label.tissue, f"{name}_ml", sides)


def _volumes(name: str, structure: Structure) -> dict[str, Metric]:
    parts = " and ".join(map(spelt_out, STRUCTURES[name]))
    both = " on both sides" if structure.sides else ""
    volumes = {structure.total: Metric(structure.title, "mL", 2, f"Volume of the {parts}{both}")}
    for side, key in zip(("left", "right"), structure.sides, strict=False):
        title = f"{structure.title}, {side}"
        volumes[key] = Metric(title, "mL", 2, f"Volume of the {side} {parts}")
    return volumes


# GM first, then WM, then the spaces that hold CSF.
MEASURED = dict(
    sorted(
        ((name, _structure(name)) for name in STRUCTURES),
        key=lambda item: TISSUES.index(item[1].tissue),
    )
)
ANATOMY = {
    "icv_ml": Metric(
        "Intracranial", "mL", 0, "Volume of all that is inside the skull, to the foramen magnum"
    ),
    "wmh_ml": Metric("WM lesions", "mL", 1, "Volume of the lesions found in white matter"),
    "wmh_periventricular_ml": Metric(
        "Periventricular lesions",
        "mL",
        1,
        "Volume of the lesions within 10 mm of the ventricles",
    ),
    "wmh_deep_ml": Metric("Deep lesions", "mL", 1, "Volume of the lesions that lie further away"),
    "wmh_count": Metric(
        "Lesions", "", 0, "Number of separate lesions that are 3 mm or more across"
    ),
    **{key: metric for item in MEASURED.items() for key, metric in _volumes(*item).items()},
}
THICKNESS = {"thickness_mm": Metric("Cortical thickness", "mm", 2, "Mean thickness of the cortex")}
THICKNESS |= {
    f"{side}_thickness_mm": Metric(
        f"Cortical thickness, {side}", "mm", 2, f"Mean thickness of the {side} cortex"
    )
    for side in ("left", "right")
}
# What may be given. The metrics then have `edited_NAME_voxels`.
EDITS = {"aseg": "the structures", "wmh": "the WM lesions"}
_CJV = "How much grey and white matter overlap in brightness (coefficient of joint variation)"
_CV = "How much white matter varies in brightness (coefficient of variation)"

METRICS = {
    "gm_ml": Metric("Grey matter", "mL", 0, "Volume of grey matter"),
    "wm_ml": Metric("White matter", "mL", 0, "Volume of white matter"),
    "parenchyma_ml": Metric(
        "Brain without CSF", "mL", 0, "Volume of grey and white matter together: the parenchyma"
    ),
    "csf_ml": Metric("CSF", "mL", 0, "Volume of cerebrospinal fluid within the brain mask"),
    "brain_ml": Metric("Brain with CSF", "mL", 0, "Volume of the brain mask, CSF included"),
    "lesion_ml": Metric("Lesion mask", "mL", 1, "Volume of the given lesion mask within the brain"),
    "cjv_before": Metric("CJV before", "", 2, f"{_CJV}, before correction", "lower"),
    "cjv_after": Metric("CJV after", "", 2, f"{_CJV}, after correction", "lower"),
    "wm_cv_before": Metric("WM CV before", "%", 1, f"{_CV}, before correction", "lower"),
    "wm_cv_after": Metric("WM CV after", "%", 1, f"{_CV}, after correction", "lower"),
    "snr": Metric(
        "SNR", "", 1, "Signal to noise: white matter's brightness over the noise in it", "higher"
    ),
    "cnr": Metric(
        "CNR",
        "",
        2,
        "Contrast to noise: the step from grey to white matter over their spread",
        "higher",
    ),
    "misfit": Metric(
        "Misfit",
        "%",
        1,
        "How far the corrected image departs, region by region, from what its anatomy predicts",
        "lower",
    ),
    "field_range": Metric(
        "Field range",
        "×",
        2,
        "The field's highest value in the brain over its lowest (99.5th and 0.5th percentiles); "
        "1 is a flat field",
    ),
    "gm_likeness": Metric(
        "GM likeness",
        "",
        3,
        "Correlation of grey matter in the template's space with the mean of the other scans",
        "higher",
    ),
    **ANATOMY,
    **THICKNESS,
}
