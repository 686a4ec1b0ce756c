"""Count the damaged scans whose volumes are wrong with no flag, and the clean ones with a flag.

Usage: PYTHONPATH=benchmarks python -m faults.silence [--heads N] [--each N] [--tuning] [--rescore]
"""

import argparse
import json
import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import nibabel as nb
import numpy as np
from common import DATA, WORK, publish

from unshade import interfaces
from unshade.interfaces.methods import interface_of

from .damage import FAULTS, Head

_MOVED = 0.05
_SEED = 14


@dataclass(frozen=True)
class Outcome:
    """moved: the larger change of GM and WM; 0 for a scan that was refused, which is loud."""

    moved: float
    flags: list[str]

    @property
    def silent(self) -> bool:
        return self.moved > _MOVED and not self.flags


def run_stages(scan: Path, folder: Path) -> dict[str, Any]:
    """The default pipeline up to the metrics, whose inputs are returned."""

    def run(interface: Any, **inputs: Any) -> Any:
        return interface(**inputs).run(cwd=str(folder)).outputs

    conformed = run(interfaces.Conform, in_file=scan)
    atlas = run(interfaces.AtlasRegistration, in_file=conformed.out_file)
    head = {"in_file": conformed.out_file, "priors_file": atlas.priors_file}
    strip = run(interfaces.SkullStrip, **head)
    region = {"priors_file": atlas.priors_file, "mask_file": strip.mask_file}
    bias = run(interface_of("joint"), in_files=conformed.out_files, **region)
    fields = {"field_files": bias.field_files}
    labels = run(interfaces.Segmentation, in_files=conformed.out_files, **region, **fields)
    return (head | region | fields) | {
        "corrected_files": bias.corrected_files,
        "dseg_file": labels.dseg_file,
        "probseg_files": labels.probseg_files,
        "anatomy": labels.structures,
        "flags": [*conformed.flags, *atlas.flags, *strip.flags, *bias.flags],
    }


def measure(image: Any, folder: Path) -> dict[str, Any]:
    """The metrics, with the labels' file. Stages that have left their files are not run again."""
    kept = folder / "stages.json"
    if not kept.exists():
        folder.mkdir(parents=True, exist_ok=True)
        nb.save(image, folder / "scan.nii")
        try:
            kept.write_text(json.dumps(run_stages(folder / "scan.nii", folder)))
        except interfaces.RefusalError:
            kept.write_text("{}")
    if not (inputs := json.loads(kept.read_text())):
        return {"flags": ["refused"]}
    metrics = interfaces.Metrics(**inputs).run(cwd=str(folder)).outputs.metrics
    return metrics | {"dseg": inputs["dseg_file"]}


def damaged(image: Any, clean: dict[str, Any], fault: Any, seed: list[int]) -> Any:
    labels: Any = nb.load(clean["dseg"])
    head = Head(image.get_fdata(), labels.get_fdata(), float(image.header.get_zooms()[0]))
    values = fault(head, np.random.default_rng(seed)).astype(np.float32)
    thicker = np.diag([*np.floor_divide(image.shape, values.shape), 1])
    return nb.Nifti1Image(values, image.affine @ thicker)


def outcome(metrics: dict[str, Any], clean: dict[str, Any]) -> Outcome:
    changes = [abs(metrics[key] / clean[key] - 1) for key in ("gm_ml", "wm_ml") if key in metrics]
    return Outcome(max(changes, default=0), [flag.partition(":")[0] for flag in metrics["flags"]])


def row(name: str, outcomes: list[Outcome], *, codes: bool = True) -> list[object]:
    unflagged = [each.moved for each in outcomes if not each.flags]
    raised = sorted({code for each in outcomes for code in each.flags if codes})
    return [
        name,
        len(outcomes),
        sum(each.moved > _MOVED for each in outcomes),
        len(outcomes) - len(unflagged),
        sum(each.silent for each in outcomes),
        f"{max(unflagged):.1%}" if unflagged else "",
        ", ".join(f"`{code}`" for code in raised),
    ]


def main(heads: int = 11, each: int = 5, *, tuning: bool = False, rescore: bool = False) -> None:
    """Each fault goes into `each` heads in turn. The limits were chosen on the `tuning` half."""
    paths = sorted(DATA.glob("ixi/sub-*/anat/*_T1w.nii.gz"))[0 if tuning else 1 :: 2][:heads]
    work = WORK / ("faults-tuning" if tuning else "faults")
    if not rescore:
        shutil.rmtree(work, ignore_errors=True)
    images = {path.parts[-3]: nb.as_closest_canonical(nb.load(path)) for path in paths}
    cleans = {name: measure(image, work / name) for name, image in images.items()}
    found: dict[str, list[Outcome]] = {fault.__name__: [] for fault in FAULTS}
    for turn in range(each):
        for kind, fault in enumerate(FAULTS):
            name = list(images)[(kind + 2 * turn) % len(images)]
            image = damaged(images[name], cleans[name], fault, [_SEED, kind, turn])
            case = f"{name}_{fault.__name__}_{turn}"
            found[fault.__name__].append(last := outcome(measure(image, work / case), cleans[name]))
            print(case, f"{last.moved:.1%}", *last.flags, flush=True)
    rows = [row(kind.replace("_", " "), outcomes) for kind, outcomes in found.items()]
    rows.append(row("**all faults**", [x for kind in found.values() for x in kind], codes=False))
    rows.append(row("**clean**", [outcome(clean, clean) for clean in cleans.values()]))
    header = ["Fault", "Scans", "Moved over 5%", "Flagged", "Silent", "Most moved, unflagged"]
    publish("faults-tuning" if tuning else "faults", [*header, "Flags"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--heads", type=int, default=11, help="how many heads to use")
    parser.add_argument("--each", type=int, default=5, help="scans for each kind of fault")
    parser.add_argument("--tuning", action="store_true", help="use the other half of the heads")
    parser.add_argument("--rescore", action="store_true", help="keep the stages of the last run")
    main(**vars(parser.parse_args()))
