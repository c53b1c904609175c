"""Imports run one way, and modules keep to each other's interfaces."""

import ast
import graphlib
from collections import Counter, defaultdict

from tests.helpers.external import ROOT

ROOTS = {"wavefmm": ROOT, "wavefmm_formulas": ROOT / "formulas", "wavefmm_r": ROOT / "r_bridge"}
MODULES = {
    ".".join(path.relative_to(root).with_suffix("").parts): ast.parse(path.read_text())
    for package, root in ROOTS.items()
    for path in (root / package).rglob("*.py")
}
#: Each part imports only those on later lines, and those after it on its own.
LAYERS = """
    __init__ __main__ _public cli report testing saving
    dense
    pointwise
    sparse
    results
    execution
    storage
    posterior joining
    components priors likelihoods transforms plots readers data engine
    support datasets errors
"""
DENSE_LAYERS = ["answers", "dependence", "sampler", "design"]


def imports():
    """Every import between the project's modules, those inside functions and for type checkers too."""
    for module, tree in MODULES.items():
        for node in ast.walk(tree):
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
            if isinstance(node, ast.ImportFrom):
                above = module.split(".")[: -node.level] if node.level else []
                base = ".".join([*above, *filter(None, [node.module])])
                names = [f"{base}.{alias.name}" for alias in node.names]
            for name in names:
                if name.partition(".")[0] in ROOTS:
                    parent = name.rpartition(".")[0]
                    options = name, f"{name}.__init__", parent, f"{parent}.__init__"
                    yield module, next(option for option in options if option in MODULES)


def test_there_is_no_cycle():
    needs = defaultdict(set)
    for source, target in imports():
        needs[source].add(target)
    assert len(list(graphlib.TopologicalSorter(needs).static_order())) > 200


def test_each_part_imports_only_those_below_it():
    for prefix, order in (("wavefmm.", LAYERS.split()), ("wavefmm.dense.", DENSE_LAYERS)):
        for pair in imports():
            if all(name.startswith(prefix) for name in pair):
                parts = [name.removeprefix(prefix).split(".")[0] for name in pair]
                source, target = (order.index(part) if part in order else -1 for part in parts)
                assert source <= target, pair
    assert {name.split(".")[1] for name in MODULES if name.startswith("wavefmm.")} == set(LAYERS.split())
    assert len(list((ROOT / "wavefmm").glob("*.py"))) <= 8


def test_the_formula_package_stands_alone():
    assert {t.partition(".")[0] for s, t in imports() if s.startswith("wavefmm_formulas")} == {
        "wavefmm_formulas"
    }


def test_few_private_attributes_are_used_by_another_module():
    uses = []
    for module, tree in MODULES.items():
        nodes = list(ast.walk(tree))
        attributes = [node for node in nodes if isinstance(node, ast.Attribute)]
        defined = {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
        defined |= {
            node.id for node in nodes if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)
        }
        defined |= {node.attr for node in attributes if ast.unparse(node.value) == "self"}
        names = [node.attr for node in attributes if node.attr not in defined]
        names += [alias.name for node in nodes if isinstance(node, ast.ImportFrom) for alias in node.names]
        uses += [(module, name) for name in names if name.startswith("_") and not name.startswith("__")]
    assert 0 < len(uses) <= 15, uses


def test_no_two_classes_share_a_name():
    classes = (node for tree in MODULES.values() for node in tree.body if isinstance(node, ast.ClassDef))
    assert [
        name for name, count in Counter(c.name for c in classes).items() if count > 1 and name[0] != "_"
    ] == []


def test_the_folders_of_the_tests_are_those_of_the_package():
    folders = {path.parent.relative_to(ROOT / "tests") for path in (ROOT / "tests").rglob("test_*.py")}
    strays = {str(folder) for folder in folders if not (ROOT / "wavefmm" / folder).is_dir()}
    assert strays == {"formulas", "r_bridge_tests"}
