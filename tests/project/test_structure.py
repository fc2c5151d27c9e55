"""What docs/architecture.md says of the source is true."""

import ast
import re
from pathlib import Path

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunct

import pyomo_ddcc

SOURCE = Path(pyomo_ddcc.__file__).parent
PAGE = (SOURCE.parent / "docs/architecture.md").read_text()
LAYERS = re.findall(r"(?m)^\| `(\w+)(?:\.py)?` \|", PAGE.split("## ")[1])
MODULES = {
    ".".join(path.relative_to(SOURCE).with_suffix("").parts): ast.parse(path.read_text())
    for path in sorted(SOURCE.rglob("*.py"))
    if path != SOURCE / "__init__.py"
}


def imports_of(module):
    """The modules of ours that it imports, for a type or inside a function too."""
    for node in ast.walk(MODULES[module]):
        if isinstance(node, ast.ImportFrom) and node.level:
            base = [*module.split(".")[: -node.level], *filter(None, [node.module])]
            for alias in node.names:
                names = (".".join([*base, *rest]) for rest in ([alias.name], [], ["__init__"]))
                yield from [name for name in names if name in MODULES][:1]


def test_each_layer_imports_only_those_before_it():
    rank = {module: LAYERS.index(module.split(".")[0]) for module in MODULES}
    assert [(a, b) for a in MODULES for b in imports_of(a) if rank[b] > rank[a]] == []


def test_no_modules_import_each_other_in_a_circle():
    waiting = {module: set(imports_of(module)) for module in MODULES}
    while ready := {module for module, needs in waiting.items() if not needs}:
        waiting = {module: needs - ready for module, needs in waiting.items() if needs}
    assert not waiting


@pytest.mark.parametrize("layer", ["_tables", "_stats", "_conic", "methods"])
def test_the_lower_layers_know_nothing_of_pyomo(layer):
    own = [module for module in MODULES if module.startswith(layer)]
    nodes = [node for module in own for node in ast.walk(MODULES[module])]
    named = [node.module or "" for node in nodes if isinstance(node, ast.ImportFrom)]
    assert own and not [name for name in named if re.match(r"_?pyomo\b", name)]


def test_only_one_package_uses_pyomos_private_attributes():
    m = pyo.ConcreteModel()
    m.x, m.p, m.d = pyo.Var([0]), pyo.Param([0], mutable=True, initialize=0), Disjunct()
    m.c, m.e = pyo.Constraint(expr=m.x[0] >= 0), pyo.Expression([0])
    theirs = {name for part in (m, m.x, m.x[0], m.p, m.p[0], m.c, m.e, m.d) for name in dir(part)}
    theirs.remove("_units")  # a Recourse keeps its own under this name, and an Expression has none
    private = {name for name in theirs if re.match("_[A-Za-z]", name)} | {"_solver_model"}
    found = set()
    for module, tree in MODULES.items():
        for scope in () if module.startswith("_pyomo") else tree.body:
            # A class that does not derive from Pyomo's may have such names for its own.
            is_plain = isinstance(scope, ast.ClassDef) and not scope.bases
            for node in ast.walk(scope):
                name = getattr(node, "attr", None) or getattr(node, "name", None)
                is_own = is_plain and ast.unparse(node).startswith(("self.", "def "))
                if name in private and not is_own:
                    found.add((module, name))
    assert found == set()
