"""The table of methods. The command line reads it for --help, so it imports nothing heavy."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Method:
    """One row: `interface` is a class in `interfaces/methods/NAME.py`.

    options: the interface's input for each field of the workflows' `Settings` that it obeys.
    needs_t1w: its classes are clusters, which are named by their order of brightness in a T1w.
    reference: the paper's key in the report's bibliography.
    corrects: whether it estimates a bias field.
    uses_classifier: whether the default classifier gives its labels, instead of its own model.
    """

    name: str
    interface: str
    summary: str
    reference: str | None = None
    options: dict[str, str] = field(default_factory=dict)
    multichannel: bool = False
    needs_t1w: bool = False
    needs_atlas: bool = False
    corrects: bool = True
    uses_classifier: bool = False


METHODS = {
    method.name: method
    for method in (
        Method(
            "joint",
            "JointCorrection",
            "a spline field fitted to pure tissue, with its smoothness chosen from the data",
            options={"field_smoothness": "smoothness", "slices": "slices"},
            multichannel=True,
            needs_atlas=True,
            uses_classifier=True,
        ),
        Method(
            "em",
            "EMCorrection",
            "expectation-maximisation with atlas priors and a polynomial field",
            "vanleemput1999",
            options={"polynomial_order": "order", "slices": "slices"},
            multichannel=True,
            needs_atlas=True,
        ),
        Method(
            "afcm",
            "AFCMCorrection",
            "adaptive fuzzy c-means with a per-voxel field and a neighbourhood term",
            "li2003",
            options={"neighbourhood_weight": "neighbourhood_weight"},
            needs_t1w=True,
            multichannel=True,
        ),
        Method(
            "asfcm",
            "ASFCMCorrection",
            "adaptive spatial fuzzy c-means with a stack of smoothing splines",
            "liew2003",
            needs_t1w=True,
        ),
        Method(
            "rvr",
            "RVRCorrection",
            "relevance-vector regression with spatially constrained fuzzy c-means",
            "wang2013",
            options={"neighbourhood_weight": "neighbourhood_weight"},
            needs_t1w=True,
        ),
        Method(
            "entropy",
            "EntropyCorrection",
            "entropy minimisation by simulated annealing, with no tissue model",
            "mangin2000",
            uses_classifier=True,
        ),
        Method(
            "fcm",
            "FCMSegmentation",
            "plain fuzzy c-means, with no correction",
            "bezdek1980",
            needs_t1w=True,
            corrects=False,
        ),
        Method(
            "none",
            "NoCorrection",
            "the default classifier, with no correction",
            corrects=False,
            uses_classifier=True,
        ),
    )
}
# For an image that is no head, or whose contrast the atlas does not know.
PATCHES = Method(
    "patches",
    "PatchCorrection",
    "a smooth field for any MR image; the default for --contrast other",
)
ATLAS_FREE = (PATCHES.name, "entropy", "none")
ALL_METHODS = METHODS | {PATCHES.name: PATCHES}
