"""Accuracy on the suite: the default against ANTs, and the other methods."""

import json
from pathlib import Path

from common import DOCS, SUITE, WORK, ants_python, peer, publish, unshade
from peer_scores import Scores, store, stored, version_of
from phantom import CASES, SIMULATED_BY_BRAINWEB, file_of
from score import score, score_all

# The T1w of `multi` is that of `n9i40`, and would count twice.
ALL = [case for case in (*CASES, *SIMULATED_BY_BRAINWEB) if case != "multi"]
TRUE_MASKS = ("--derivatives", f"masks={SUITE / 'masks'}")


def shown(scores: dict[str, float], name: str, digits: int = 2) -> str:
    return f"{scores[name]:.{digits}f}" if name in scores else "–"


def run_ants() -> None:
    """Store the better of its two settings, figure by figure. Its slow runs are kept."""
    for name in ("ants", "tuned"):
        if missing := [c for c in ALL if not file_of(WORK, name, c, "dseg.nii.gz").exists()]:
            peer(name, WORK / name, *missing)
    plain, tuned = (score_all(SUITE, WORK / name) for name in ("ants", "tuned"))
    best = {"MCR": min, "field": min, "GM": max, "WM": max}
    rows = {c: {k: best[k](plain[c][k], tuned[c][k]) for k in best if k in plain[c]} for c in ALL}
    store("ants-suite", version_of("antspyx", ants_python()), rows)


def volume_errors(case: str) -> list[str]:
    truth = file_of(SUITE, "truth", case, "volumes.json")
    if not truth.exists():
        return ["–", "–"]
    ours = json.loads(file_of(WORK, "whole", case, "metrics.json").read_text())
    return [
        f"{100 * (ours[f'{n.lower()}_ml'] / ml - 1):+.1f}"
        for n, ml in json.loads(truth.read_text()).items()
    ]


def default() -> None:
    ants = stored("ants-suite")
    unshade(SUITE / "bids", WORK / "masked", *TRUE_MASKS, "--participant-label", *ALL)
    unshade(SUITE / "bids", WORK / "whole", "--participant-label", *ALL)
    masked, whole = (score_all(SUITE, WORK / name) for name in ("masked", "whole"))
    columns = (("MCR", 2), ("field", 2), ("GM", 3), ("WM", 3))
    publish(
        "true-mask",
        ("Case", "MCR", "ANTs", "Field", "ANTs", "GM Dice", "ANTs", "WM Dice", "ANTs"),
        [
            (f"`{c}`", *(shown(s[c], *column) for column in columns for s in (masked, ants)))
            for c in ALL
        ],
    )
    columns = (("GM", 3), ("WM", 3), ("field", 2), ("kept", 2), ("extra", 1))
    publish(
        "whole-head",
        (
            "Case",
            "GM Dice",
            "WM Dice",
            "Field",
            "Kept",
            "Extra",
            "GM volume, % off",
            "WM volume, % off",
        ),
        [
            (f"`{c}`", *(shown(whole[c], *column) for column in columns), *volume_errors(c))
            for c in ALL
        ],
    )
    plot(masked, ants, DOCS / "benchmarks.svg")


def plot(ours: Scores, ants: Scores, path: Path) -> None:
    """Two panels of paired bars."""
    parts = []
    for left, key, title in (
        (70, "MCR", "Misclassified voxels, %"),
        (430, "field", "Error of the field, %"),
    ):
        parts.append(f'<text x="{left}" y="20" font-weight="bold">{title}</text>')
        scale = 240 / max(row.get(key, 0) for row in ants.values())
        for row, case in enumerate(ALL):
            top = 34 + 32 * row
            parts.append(f'<text x="{left - 8}" y="{top + 16}" text-anchor="end">{case}</text>')
            for y, scores, name, colour in (
                (top, ours, "unshade", "#0072b2"),
                (top + 13, ants, "ANTs", "#e69f00"),
            ):
                if value := scores[case].get(key):
                    label = f"{value:.2f} {name}" if row == 0 else f"{value:.2f}"
                    parts.append(
                        f'<rect x="{left}" y="{y}" width="{value * scale:.1f}" height="12" '
                        f'fill="{colour}"/>'
                    )
                    parts.append(
                        f'<text x="{left + value * scale + 4:.1f}" y="{y + 10}">{label}</text>'
                    )
    size = f'width="720" height="{44 + 32 * len(ALL)}"'
    opening = (
        f'<svg xmlns="http://www.w3.org/2000/svg" {size} font-family="sans-serif" font-size="12">'
    )
    path.write_text("\n".join([opening, f'<rect {size} fill="white"/>', *parts, "</svg>\n"]))


def methods() -> None:
    runs = [
        *((m, "n3i40", "T1w") for m in ("em", "afcm", "asfcm", "rvr", "entropy", "fcm", "none")),
        ("em", "slices", "T1w"),
        *((m, "coil", "T1w") for m in ("afcm", "asfcm", "rvr", "entropy")),
        *((m, "n9i40", "T1w") for m in ("em", "afcm", "asfcm", "rvr")),
        *((m, "multi", "T1w T2w PDw") for m in ("joint", "afcm", "em")),
        ("em", "multi", "T2w PDw"),
    ]
    rows = []
    for method, case, channels in runs:
        options = ("--participant-label", case, "--method", method, "--channels", *channels.split())
        unshade(SUITE / "bids", WORK / "method", *TRUE_MASKS, *options)
        scores = score(SUITE, WORK / "method", f"sub-{case}")
        figures = (shown(scores, *c) for c in (("MCR", 2), ("field", 2), ("GM", 3), ("WM", 3)))
        rows.append((f"`{method}`", f"`{case}`", channels, *figures))
    publish("methods", ("Method", "Case", "Channels", "MCR", "Field", "GM Dice", "WM Dice"), rows)
