"""Imports run one way, and modules keep to each other's interfaces."""

import ast
import graphlib
from collections import Counter, defaultdict

from tests.helpers.external import ROOT
from wavefmm.fitters.offers import offers_table

ROOTS = {"wavefmm": ROOT, "wavefmm_formulas": ROOT / "formulas", "wavefmm_r": ROOT / "r_bridge"}
MODULES = {
    ".".join(path.relative_to(root).with_suffix("").parts): ast.parse(path.read_text())
    for package, root in ROOTS.items()
    for path in (root / package).rglob("*.py")
}
#: Each part imports only those on later lines, and those after it on its own.
LAYERS = """
    __init__ __main__ _public cli report testing saving
    model
    answers
    fitters
    dependence
    run
    storage
    posterior
    components priors likelihoods transforms plots readers data
    datasets support errors
"""
FITTERS = ["coefficients", "points", "sparse"]

#: Hooks of the public base classes, which are kept from users; and names of the standard library.
HOOKS = {"_memory", "_slab", "_scatter", "_replace", "_exit"}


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
    order = list(graphlib.TopologicalSorter(needs).static_order())
    assert order.index("wavefmm.fitters.seam") < order.index("wavefmm.answers.fit")


def imports_within(prefix):
    """The pairs of parts of one package, of which the first imports the second."""
    inside = (pair for pair in imports() if all(name.startswith(prefix) for name in pair))
    return {tuple(name.removeprefix(prefix).split(".")[0] for name in pair) for pair in inside}


def test_each_part_imports_only_those_below_it():
    order = LAYERS.split()
    assert {name.split(".")[1] for name in MODULES if name.startswith("wavefmm.")} == set(order)
    upward = {(a, b) for a, b in imports_within("wavefmm.") if order.index(a) > order.index(b)}
    assert upward <= {("errors", "support")}  # advice is worded for its listener, which imports nothing


def test_no_fitter_imports_another_and_the_seam_imports_none():
    pairs = imports_within("wavefmm.fitters.")
    assert ("points", "seam") in pairs
    assert [(a, b) for a, b in pairs if b in FITTERS and a != b] == []


def test_the_manual_has_the_table_of_offers():
    assert offers_table() in (ROOT / "docs/model.md").read_text()


def test_the_formula_package_stands_alone():
    assert {t.partition(".")[0] for s, t in imports() if s.startswith("wavefmm_formulas")} == {
        "wavefmm_formulas"
    }


def test_private_names_are_used_only_within_their_own_package():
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
    assert [use for use in uses if use[1] not in HOOKS and not defined_beside(*use)] == []


def defined_beside(module, name):
    package = module.rpartition(".")[0]
    trees = (tree for other, tree in MODULES.items() if other.rpartition(".")[0] == package)
    nodes = (node for tree in trees for node in ast.walk(tree))
    return any(
        getattr(node, "name", None) == name
        or (
            name in (getattr(node, "id", None), getattr(node, "attr", None))
            and isinstance(node.ctx, ast.Store)
        )
        for node in nodes
    )


def test_no_two_classes_share_a_name():
    classes = (node for tree in MODULES.values() for node in tree.body if isinstance(node, ast.ClassDef))
    assert [
        name for name, count in Counter(c.name for c in classes).items() if count > 1 and name[0] != "_"
    ] == []


def test_the_folders_of_the_tests_are_those_of_the_package():
    folders = {path.parent.relative_to(ROOT / "tests") for path in (ROOT / "tests").rglob("test_*.py")}
    strays = {str(folder) for folder in folders if not (ROOT / "wavefmm" / folder).is_dir()}
    assert strays == {"formulas", "r_bridge_tests"}
