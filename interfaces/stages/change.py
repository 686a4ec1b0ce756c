"""Measure one person's change from the results of each session."""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from nipype.interfaces.base import File, TraitedSpec, traits

from ...stages.change.course import Course, follow
from ...stages.change.tables import change_rows, lesion_rows, rows_text
from ...stages.change.visit import Visit
from ...stages.errors import RefusalError
from ...stages.files.text_files import read_json
from ...stages.images.image import Image
from ..base import Inputs, Interface
from ..results import ChangeResult, Session, SessionResult


class _ChangeInputs(Inputs):
    sessions = traits.List(
        traits.Dict, minlen=2, mandatory=True, desc="a Session for each, in the order of time"
    )
    contrasts = traits.List(traits.Str, ["T1w"], usedefault=True, desc="each channel's suffix")
    person = traits.Str("person", usedefault=True, desc="how a refusal names them")


class _ChangeOutputs(TraitedSpec):
    changes = File(exists=True, desc="a TSV with a row for each step in time and each measure")
    result = traits.Dict(desc="the ChangeResult, for the report and the writers")


class MeasureChange(Interface):
    """Fit a person's sessions to a template of their own, and measure what changed."""

    input_spec = _ChangeInputs
    output_spec = _ChangeOutputs

    def _scans(self) -> list[str]:
        return [self.inputs.person]

    def _run(self, folder: Path) -> dict[str, Any]:
        with TemporaryDirectory(dir=folder) as scratch:
            visits = [self._visit(session, Path(scratch)) for session in self.inputs.sessions]
            return self._saved(follow(visits), folder)

    def _saved(self, course: Course, folder: Path) -> dict[str, Any]:
        changes, lesions = folder / "changes.tsv", folder / "lesions.tsv"
        changes.write_text(rows_text(change_rows(course)), encoding="utf-8")
        lesions.write_text(rows_text(lesion_rows(course)), encoding="utf-8")
        result = ChangeResult(
            changes=str(changes),
            lesions=str(lesions),
            sessions=_sessions(course, folder),
            steps=[
                {"earlier": s.earlier.label, "later": s.later.label, "flags": s.flags}
                for s in course.steps
            ],
        )
        if course.template:
            result["template"] = course.template.save(folder / "template.nii")
        return {"changes": str(changes), "result": result}

    def _visit(self, session: Session, scratch: Path) -> Visit:
        if len(session["preproc"]) != len(self.inputs.contrasts):
            cause = "give one corrected image for each channel"
            raise RefusalError.of(session["label"], cause)
        metrics = session["metrics"]
        return Visit(
            session["label"],
            [Image.open(path) for path in session["preproc"]],
            self.inputs.contrasts,
            Image.open(session["brain_mask"]),
            Image.open(session["aseg"]),
            metrics if isinstance(metrics, dict) else read_json(Path(metrics)),
            session.get("protocol", {}),
            session.get("years"),
            scratch,
        )


def _sessions(course: Course, folder: Path) -> dict[str, SessionResult]:
    found: dict[str, SessionResult] = {}
    for index, (label, placement) in enumerate(course.placements.items()):
        to, back = folder / f"{index}_to.h5", folder / f"{index}_from.h5"
        placement.write(to, back)
        pose = placement.pose.tolist()
        found[label] = SessionResult(pose=pose, to_template=str(to), from_template=str(back))
    for index, step in enumerate(course.steps):
        if step.growth and step.lesions:
            later = found[step.later.label]
            later["growth"] = step.growth().save(folder / f"{index}_growth.nii")
            later["changed_lesions"] = step.lesions.image().save(folder / f"{index}_lesions.nii")
    return found
