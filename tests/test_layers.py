"""Imports run one way, and only the layer that is meant to knows each library."""

import ast
from collections import Counter

import pytest

from tests.support import ROOT

PACKAGE = ROOT / "sm_retropower"
FILES = sorted(PACKAGE.rglob("*.py"))
LAYERS = ["_version", "_warnings", "_wording", "_core", "_hypotheses", "_checks", "_random"]
LAYERS += ["datasets", "_sources", "_retrospective", "_planning", "_classic", "_storage", "_report"]
LAYERS += ["_design", "__init__"]
HOMES = {
    "statsmodels": ["_sources"],
    "patsy": ["_sources"],
    "formulaic": [],
    "matplotlib": ["_report", "_design"],
    "pandas": LAYERS[LAYERS.index("_checks") :],
}
# Within a layer: the folders and files that one must not import.
STRANGERS = {
    "_sources.fits": ["_sources.tables", "_sources.means", "_sources.dispatch"],
    "_sources.tables": ["_sources.means", "_sources.dispatch"],
    "_sources.means": ["_sources.tables", "_sources.dispatch"],
    "_planning.estimands": ["_planning.error_models", "_planning.decisions"],
    "_planning.error_models": ["_planning.decisions", "_planning.power_curve"],
    "_planning.decisions": ["_planning.error_models", "_planning.inputs", "_sources"],
    "_planning.power_curve": ["_planning.error_models", "_planning.decisions"],
    "_planning.results": ["_planning.error_models", "_planning.decisions"],
}


@pytest.mark.parametrize("path", FILES, ids=lambda p: str(p.relative_to(PACKAGE)))
def test_imports(path):
    parts = path.relative_to(PACKAGE).with_suffix("").parts
    strangers = tuple(STRANGERS.get(".".join(parts[:2]), []))
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if not isinstance(node, ast.Import | ast.ImportFrom):
            continue
        level = getattr(node, "level", 0)
        modules = [node.module] if getattr(node, "module", None) else [a.name for a in node.names]
        for top, *inner in (module.split(".") for module in modules):
            if level == len(parts):
                assert LAYERS.index(top) < LAYERS.index(parts[0]), top
            if level:
                assert not ".".join([*parts[:-level], top, *inner]).startswith(strangers), top
            else:
                assert parts[0] in HOMES.get(top, LAYERS), top
                assert not any(name.startswith("_") for name in inner), inner


def test_no_two_files_share_a_name():
    names = Counter(path.name for path in FILES if path.name != "__init__.py")
    assert [name for name, count in names.items() if count > 1] == []
