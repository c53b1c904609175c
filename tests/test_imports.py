"""Imports run one way, between the top-level parts of the package and between its modules."""

import ast
import graphlib
from collections import defaultdict

import pytest

from support.external import ROOT


def module_imports():
    package = ROOT / "wavefmm"
    for path in package.rglob("*.py"):
        parts = path.relative_to(package).with_suffix("").parts
        for node in ast.parse(path.read_text()).body:
            if isinstance(node, ast.ImportFrom) and node.level:
                for name in [node.module] if node.module else [alias.name for alias in node.names]:
                    yield parts, (*parts[: len(parts) - node.level], *name.split("."))


@pytest.mark.parametrize("depth", [1, 2])
def test_there_is_no_cycle(depth):
    needs = defaultdict(set)
    for source, target in module_imports():
        if source[:depth] != target[:depth]:
            needs[source[:depth]].add(target[:depth])
    assert len(list(graphlib.TopologicalSorter(needs).static_order())) > 20


def test_the_formula_package_stands_alone():
    for path in (ROOT / "formulas").rglob("*.py"):
        assert "from wavefmm " not in path.read_text() and "from wavefmm." not in path.read_text()
