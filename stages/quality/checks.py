"""Where a result stops being ordinary. The limits are wide: they catch failures, not people."""

from math import inf
from typing import Any

from ...algorithms.core.volume import Array, Spacing, UnusableImageError
from ...algorithms.measures.atlas_fit import AtlasFit
from ...algorithms.measures.channel_fit import ChannelFit
from ...algorithms.measures.network_fit import NetworkFit
from ..errors import TRY_OTHER
from .flags import flag

# The correlation of fine detail with the T1w template. Ordinary T1w scans reach 0.6 to 0.8.
_NO_BRAIN, _POOR_FIT = 0.3, 0.45
_MISSING, _MOSTLY_MISSING = 0.01, 0.9
_BRIGHT_AIR = 0.45
_MASK_DICE, _MASK_ELSEWHERE = 0.8, 0.5
_SHARED_NATS = 0.06
_SAME_EDGES = 0.62  # one person's channels reach 0.71 or more, and two people's under 0.55
_COPY = 0.95  # a T1w and its rescan correlate at 0.98, and a T1w and a FLAIR under 0.7
_BRAIN_ML = (800, 2400)
_WM_SHARE, _CSF_SHARE = (0.25, 0.62), 0.4
_EXPLAINED = 0.7  # ordinary scans reach 0.8 to 0.93
_FADED_ML = 3.0  # between the worst ordinary scan and a temporal lobe that fades
_CJV = 1.2
_FIELD_RANGE = 12
_SATURATED = 0.15  # clipping this share of WM moves its volume by about 2%
_THICK_MM = 3.5
# The range of WM's brightness and of CSF's, over GM's. Neighbours overlap, as sequences do.
_LEVELS = {
    "T1w": {"WM": (1, inf), "CSF": (0, 1)},
    "T2w": {"WM": (0, 1), "CSF": (1.2, inf)},
    "FLAIR": {"WM": (0, 1.12), "CSF": (0, 0.75)},
    "PDw": {"WM": (0, 1), "CSF": (0.6, 1.45)},
}


def check_registration(fit: AtlasFit, contrast: str, template: str | None = None) -> list[str]:
    if fit.missing > _MOSTLY_MISSING:
        raise UnusableImageError(
            f"it covers too little of a brain to register; give a whole scan{TRY_OTHER}"
        )
    if contrast == "T1w" and fit.correlation < _NO_BRAIN:
        raise UnusableImageError(
            "no brain with T1w contrast was found in it; check that it is a T1w scan of a whole "
            f"head, and the orientation in its header{TRY_OTHER}"
        )
    doubts = []
    if (contrast == "T1w" and fit.correlation < _POOR_FIT) or (
        contrast == "T2w" and fit.correlation > -_NO_BRAIN
    ):
        whose = f" with {template}" if template else ""
        doubts.append(flag("atlas_fit", f"correlation {fit.correlation:.2f}{whose}"))
    if fit.missing > _MISSING:
        doubts.append(flag("partial_coverage", f"{fit.missing:.0%} missing"))
    if fit.air > _BRIGHT_AIR:
        doubts.append(flag("bright_background"))
    return doubts


def lies_elsewhere(mask: Array, atlas_brain: Array) -> bool:
    """Whether the smaller of the two is mostly outside the other."""
    return (mask & atlas_brain).sum() < _MASK_ELSEWHERE * min(mask.sum(), atlas_brain.sum())


def check_mask(mask: Array, atlas_brain: Array) -> list[str]:
    dice = 2 * (mask & atlas_brain).sum() / (mask.sum() + atlas_brain.sum())
    return [flag("mask_mismatch", f"Dice {dice:.2f}")] if dice < _MASK_DICE else []


def check_channel(shared_nats: float, fit: ChannelFit, name: str) -> list[str]:
    if shared_nats < _SHARED_NATS:
        return [flag("channel_alignment", name)]
    if fit.edges < _SAME_EDGES:
        return [flag("channel_mismatch", name)]
    return [flag("channel_copy", name)] if fit.correlation > _COPY else []


def check_field(field_range: float) -> list[str]:
    return [flag("field_range", f"{field_range:.0f}-fold")] if field_range > _FIELD_RANGE else []


def check_sampling(saturated: float, spacing: Spacing) -> list[str]:
    """Whether the stored values and the voxels can resolve the tissues."""
    doubts = [flag("saturation", f"{saturated:.0%}")] if saturated > _SATURATED else []
    if max(spacing) > _THICK_MM:
        doubts.append(flag("thick_slices", f"{max(spacing):.1f} mm"))
    return doubts


def check_network(fit: NetworkFit) -> list[str]:
    if fit.explained < _EXPLAINED:
        return [flag("network_fit", f"{fit.explained:.0%} explained")]
    faded = fit.faded_ml > _FADED_ML
    return [flag("dark_region", f"at least {fit.faded_ml:.0f} ml")] if faded else []


def check_contrast(levels: dict[str, float], contrast: str, channel: str = "") -> list[str]:
    """`levels` holds the brightness of each tissue that has any voxels."""
    grey, where = levels.get("GM"), f" in {channel}" if channel else ""
    for name, (low, high) in _LEVELS.get(contrast, {}).items():
        if grey and name in levels and not low <= (ratio := levels[name] / grey) <= high:
            return [flag("tissue_order", f"{name} is {ratio:.2f} times as bright as GM{where}")]
    return []


def likeliest_contrast(levels: dict[str, float]) -> str:
    """For a channel whose contrast nobody has stated. A pale FLAIR is taken for a T1w."""
    return next((name for name in _LEVELS if not check_contrast(levels, name)), "T1w")


def check_tissues(metrics: dict[str, Any], medians: dict[str, float], contrast: str) -> list[str]:
    """`medians` holds the corrected intensity of each tissue that has any voxels."""
    doubts = []
    if not _BRAIN_ML[0] <= metrics["brain_ml"] <= _BRAIN_ML[1]:
        doubts.append(flag("brain_volume", f"{metrics['brain_ml']:.0f} ml"))
    doubts += check_contrast(medians, contrast)
    white = metrics["wm_ml"] / max(metrics["gm_ml"] + metrics["wm_ml"], 1e-9)
    fluid = metrics["csf_ml"] / metrics["brain_ml"]
    if not _WM_SHARE[0] <= white <= _WM_SHARE[1] or fluid > _CSF_SHARE:
        doubts.append(flag("tissue_shares", f"WM {white:.0%} of GM + WM, CSF {fluid:.0%} of all"))
    if contrast == "T1w" and (metrics["cjv_after"] or 0) > _CJV:
        doubts.append(flag("low_contrast", f"CJV {metrics['cjv_after']:.2f}"))
    return doubts
