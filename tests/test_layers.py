"""Imports run one way, and only the layer that is meant to knows each library."""

import ast

import pytest

from tests.support import ROOT

PACKAGE = ROOT / "sm_retropower"
LAYERS = ["_warnings", "_wording", "_core", "_hypotheses", "_checks", "_random", "datasets"]
LAYERS += ["_sources", "_retrospective", "_planning", "_classic", "_report", "_design", "__init__"]
HOMES = {
    "statsmodels": ["_sources"],
    "patsy": ["_sources"],
    "formulaic": [],
    "matplotlib": ["_report", "_design"],
    "pandas": LAYERS[LAYERS.index("_checks") :],
}


@pytest.mark.parametrize(
    "path", sorted(PACKAGE.rglob("*.py")), ids=lambda p: str(p.relative_to(PACKAGE))
)
def test_imports(path):
    parts = path.relative_to(PACKAGE).with_suffix("").parts
    layer = LAYERS.index(parts[0])
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if not isinstance(node, ast.Import | ast.ImportFrom):
            continue
        level = getattr(node, "level", 0)
        modules = [node.module] if getattr(node, "module", None) else [a.name for a in node.names]
        for top, *inner in (module.split(".") for module in modules):
            if level == len(parts):
                assert LAYERS.index(top) < layer, top
            elif not level:
                assert parts[0] in HOMES.get(top, LAYERS), top
                assert not any(name.startswith("_") for name in inner), inner
