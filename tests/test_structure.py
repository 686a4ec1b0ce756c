"""Imports point down the layers, and the docs list what the code offers."""

import ast
import re
from collections import Counter
from pathlib import Path

import pytest

import unshade
from unshade import interfaces, workflows
from unshade.algorithms.anatomy.labels import INDEX, LABELS, STRUCTURES
from unshade.stages.methods import ALL_METHODS
from unshade.stages.quality.flags import FLAGS

ROOT = Path(__file__).parents[1]
LAYERS = ["algorithms", "stages", "interfaces", "functions", "workflows", "bidsapp"]
# Within a layer, a sub-package imports only from those on earlier lines.
SUBJECTS = {
    "algorithms": [
        {"core"},
        {"preparation"},
        {"fields", "registration"},
        {"tissues"},
        {"anatomy"},
        {"cortex", "masking", "methods", "measures", "change"},
    ],
    "stages": [
        {"files"},
        {"images"},
        {"atlases"},
        {"quality"},
        {"change"},
    ],
    "interfaces": [
        {"stages"},
        {"methods"},
        {"report", "outputs"},
    ],
}
# The flags' codes are words that every stage may use.
SHARED = [("stages", "quality", "flags")]
MOST_MODULES = 16


def imports_in(folder):
    """Each file and the parts of a name that it imports, from the root if that is relative."""
    for path in folder.rglob("*.py"):
        package = path.relative_to(ROOT).parts[:-1]
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                yield from ((path.name, tuple(alias.name.split("."))) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                base = package[: len(package) - node.level + 1] if node.level else ()
                module = node.module.split(".") if node.module else ()
                yield from ((path.name, (*base, *module, alias.name)) for alias in node.names)


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_down(layer):
    forbidden = {*LAYERS[LAYERS.index(layer) + 1 :], "unshade"}
    if layer == "algorithms":
        forbidden |= {"nipype", "nibabel", "bids", "h5py"}
    if layer in ("stages", "functions"):
        forbidden |= {"nipype", "bids"}
    found = set(imports_in(ROOT / layer))
    assert found
    assert {(file, name) for file, name in found if name[0] in forbidden} == set()


@pytest.mark.parametrize("layer", SUBJECTS)
def test_imports_point_down_between_subjects(layer):
    ranks = {name: rank for rank, names in enumerate(SUBJECTS[layer]) for name in names}
    assert set(ranks) == {path.parent.name for path in (ROOT / layer).glob("*/__init__.py")}
    upward = {
        (subject, file, ".".join(name))
        for subject, rank in ranks.items()
        for file, name in imports_in(ROOT / layer / subject)
        if name[0] == layer and name[1] != subject and name[:3] not in SHARED
        if ranks.get(name[1], -1) >= rank
    }
    assert upward == set()


@pytest.mark.parametrize("top", [*LAYERS, "tests", "benchmarks"])
def test_a_folder_can_be_seen_at_a_glance(top):
    modules = Counter(p.parent for p in (ROOT / top).rglob("*.py") if p.name != "__init__.py")
    assert {folder: count for folder, count in modules.items() if count > MOST_MODULES} == {}


@pytest.mark.parametrize("package", [unshade, interfaces, workflows])
def test_what_is_offered_exists_and_is_documented(package):
    manual = (ROOT / "docs/python.md").read_text()
    for name in set(package.__all__) - {"__version__"}:
        assert callable(getattr(package, name))
        assert f"`{name}" in manual or f"`unshade.{name}" in manual


def test_each_method_has_its_section():
    headings = re.findall(r"^## `(\w+)`", (ROOT / "docs/methods.md").read_text(), re.M)
    assert headings == list(ALL_METHODS)


def test_each_flag_is_explained():
    page = (ROOT / "docs/troubleshooting.md").read_text()
    for code, doubt in FLAGS.items():
        assert f"| `{code}` | {doubt.meaning}" in page
        assert doubt.cure in page


def test_each_structure_is_listed_with_its_codes():
    page = (ROOT / "docs/outputs.md").read_text()
    for name, labels in STRUCTURES.items():
        codes = " and ".join(", ".join(map(str, LABELS[INDEX[x]].codes)) for x in labels)
        assert re.search(rf"^\| `{name}`[^|]*\| {codes} \|", page, re.M)


def test_links_in_the_docs_lead_somewhere():
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        for target in re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"


def test_no_interface_computes():
    """The report draws, and `inputs.py` turns lists into arrays. All else is the stages' work."""
    allowed = {("algorithms", "core", "threads"), ("algorithms", "core", "volume", "TISSUES")}
    for folder in ("stages", "methods", "outputs"):
        for file, name in imports_in(ROOT / "interfaces" / folder):
            assert name[0] not in ("numpy", "scipy", "numba") or file == "inputs.py"
            if name[0] == "algorithms" and name[:2] != ("algorithms", "methods"):  # for defaults
                assert name in allowed or name[:3] in allowed, file
