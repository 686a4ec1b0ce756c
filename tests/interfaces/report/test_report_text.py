"""What a subject's page and the methods paragraph say."""

import copy
import json
import re

import numpy as np
import pytest
from report_scans import draw, fit_record, report_inputs

from unshade.interfaces.report.boilerplate import citation_files
from unshade.interfaces.report.charts import Axis
from unshade.interfaces.report.references import REFERENCES
from unshade.interfaces.report.subject import subject_page
from unshade.stages.methods import METHODS
from unshade.stages.quality.flags import FLAGS, flag


@pytest.fixture(scope="module")
def drawn(tmp_path_factory):
    folder = tmp_path_factory.mktemp("section")
    return json.loads(draw(folder, report_inputs(folder)).read_text())


@pytest.fixture
def stored(drawn, tmp_path):
    """Store a variant of the phantom's section."""

    def store(name="sub-01_T1w", fit=None, metrics=None, **settings):
        section = copy.deepcopy(drawn) | {"name": name}
        section["settings"] |= settings
        section["results"][0]["fit"] = fit or fit_record()
        section["results"][0]["metrics"] |= metrics or {}
        path = tmp_path / f"{name.replace('_T1w', '_desc-report_T1w')}.json"
        path.write_text(json.dumps(section))
        return path

    return store


def verdicts(page):
    return re.findall(r'<h2><span class="verdict (\w+)">.*?</span> (\S+)</h2>', page)


def paragraph(*sections):
    return citation_files(list(sections))["CITATION.md"].split("\n\n")[1]


def test_every_scan_has_a_verdict_with_its_reasons(stored):
    doubtful = stored("sub-01_ses-10_T1w", metrics={"flags": [flag("brain_volume", "410 mL")]})
    failures = {"sub-01_ses-3_T1w": "it is cut short"}
    page = subject_page("sub-01", [doubtful, stored("sub-01_ses-2_T1w")], failures)
    assert verdicts(page) == [
        ("failed", "sub-01_ses-3_T1w"),
        ("fine", "sub-01_ses-2_T1w"),
        ("look", "sub-01_ses-10_T1w"),
    ]
    for words in ("it is cut short", "(410 mL)", FLAGS["brain_volume"].cure):
        assert words in page


def test_the_verdict_counts_a_flag_of_any_method(tmp_path):
    inputs = report_inputs(tmp_path)
    second = copy.deepcopy(inputs["results"][0])
    second["fit"]["method"] = "none"
    second["metrics"]["flags"] = [flag("not_converged")]
    inputs["results"].append(second)
    page = subject_page("sub-01", [draw(tmp_path, inputs)], {})
    assert [verdict for verdict, _ in verdicts(page)] == ["look"]
    assert f"With method none: <strong>{FLAGS['not_converged'].meaning}" in page


def test_a_scan_that_failed_does_not_show_an_earlier_result(stored):
    page = subject_page("sub-01", [stored()], {"sub-01_T1w": "out of memory"})
    assert verdicts(page) == [("failed", "sub-01_T1w")]
    assert "<image" not in page


@pytest.mark.parametrize("content", ['{"format": 999}', '{"format": 1, "na', "[]"])
def test_a_section_that_cannot_be_read_is_named_and_spoils_no_other(stored, content):
    damaged = stored("sub-01_run-2_T1w")
    damaged.write_text(content)
    page = subject_page("sub-01", [stored(), damaged], {})
    assert verdicts(page) == [("failed", "sub-01_run-2_T1w"), ("fine", "sub-01_T1w")]
    assert "run this scan again" in page
    assert citation_files([damaged]) == {}


def test_slice_gains_are_plotted_only_where_they_were_fitted(stored):
    assert "Slice gains" not in subject_page("sub-01", [stored()], {})
    fit = fit_record(slice_gains=[3, -3] * 20, slice_axis=0)
    assert "brain, left to right" in subject_page("sub-01", [stored(fit=fit)], {})


@pytest.mark.parametrize("name", METHODS)
def test_each_method_is_named_and_whatever_is_cited_is_listed(stored, name):
    files = citation_files([stored(fit=fit_record(name))])
    text, _, listed = files["CITATION.md"].partition("## References")
    keys = re.findall(r"^@\w+\{(\w+),", files["CITATION.bib"], re.MULTILINE)
    assert ("No bias field correction" in text) == (name in ("none", "fcm"))
    assert name == "none" or f"“{name}”" in text
    assert METHODS[name].reference in (None, *keys)
    assert {key for key, paper in REFERENCES.items() if paper.citation in text} == set(keys)
    assert all(REFERENCES[key].title in listed for key in keys)
    assert files["CITATION.bib"].isascii()
    assert files["CITATION.bib"].count("{") == files["CITATION.bib"].count("}")


def test_the_paragraph_follows_the_settings_that_were_used(stored):
    default = paragraph(stored())
    fit = fit_record(parameters={"smoothness": 0.25, "slices": "offset"})
    changed = paragraph(
        stored(fit=fit, metrics={"lesion_ml": 4}, skull_strip="given", channels=["T1w", "T2w"])
    )
    for words in ("smoothness = 0.25", "each slice", "existing brain mask", "T2w", "lesion"):
        assert words in changed
        assert words not in default
    assert "chosen from the data" in default
    assert "chosen from the data" not in changed
    assert "maximising mutual information" in paragraph(stored(channels=["T2w"]))


def test_a_step_that_differed_between_scans_is_counted(stored):
    strips = ("atlas", "atlas", "stripped")
    text = paragraph(*(stored(f"sub-{i}_T1w", skull_strip=s) for i, s in enumerate(strips)))
    assert "In 2 of 3 scans, the brain mask was found" in text
    assert "In 1 of 3 scans, the image had already been" in text
    assert text.count("of 3 scans") == 2


def test_an_axis_holds_its_values_between_a_few_distinct_ticks():
    rng = np.random.default_rng(0)
    for _ in range(300):
        spread = rng.choice([0, 1e-3, 1, 50])
        values = 10 ** rng.uniform(-4, 6) * (rng.integers(-2, 3) + spread * rng.normal(size=3))
        axis = Axis.over("", values)
        assert all(-1e-9 <= axis.share(value) <= 1 + 1e-9 for value in values)
        assert 2 <= len(set(axis.labels)) == len(axis.ticks) <= 8
