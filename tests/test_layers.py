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
    "_core.distributions": ["_core.solvers", "_core.mixed", "_core.glm"],
    "_core.solvers": ["_core.mixed", "_core.glm"],
    "_core.mixed": ["_core.solvers", "_core.distributions", "_core.glm"],
    "_core.glm": ["_core.mixed"],
    "_sources.fits": ["_sources.tables", "_sources.means", "_sources.dispatch"],
    "_sources.tables": ["_sources.means", "_sources.dispatch"],
    "_sources.means": ["_sources.tables", "_sources.dispatch", "_sources.fits", "_sources.pilots"],
    "_sources.variances": ["_sources.tables", "_sources.fits", "_sources.pilots"],
    "_sources.pilots": ["_sources.tables", "_sources.dispatch"],
    "_planning.estimands": ["_planning.error_models", "_planning.decisions"],
    "_planning.error_models": ["_planning.decisions", "_planning.power_curve", "_planning.results"],
    "_planning.decisions": ["_planning.error_models", "_planning.inputs", "_sources"],
    "_planning.power_curve": ["_planning.error_models", "_planning.decisions"],
    "_planning.inputs": ["_planning.results"],
    "_planning.results": ["_planning.error_models", "_planning.decisions"],
    "_report.layouts": ["_report.plan", "_report.plots", "_planning", "_sources"],
    "_report.plan": ["_report.plots", "_planning.error_models"],
    "_report.plots": ["_report.plan", "_report.layouts"],
}
ERROR_MODELS = sorted(path.parent for path in PACKAGE.glob("_planning/error_models/*/__init__.py"))
ROLES = ["formulas.py", "simulator.py", "facts.py"]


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


@pytest.mark.parametrize("folder", ERROR_MODELS, ids=lambda folder: folder.name)
def test_an_error_models_formulas_can_be_read_alone(folder):
    assert all((folder / name).exists() for name in ROLES)
    tree = ast.parse((folder / "formulas.py").read_text(encoding="utf-8"))
    imported = [node.module or "" for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)]
    assert not [name for name in imported if name.endswith(("simulator", "facts"))]


def test_no_two_files_share_a_name():
    """Apart from the three that every error model has."""
    shared = {folder / name for folder in ERROR_MODELS for name in ROLES}
    names = Counter(p.name for p in FILES if p.name != "__init__.py" and p not in shared)
    assert [name for name, count in names.items() if count > 1] == []
