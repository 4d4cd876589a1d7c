"""The folders are the layers, and imports run one way."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import nlpipm

ROOT = Path(__file__).parents[1]
LAYERS = {  # from the bottom up; a layer imports only itself and those before it
    "nlpipm": [
        "_native",
        "arrays",
        "kernels problem result",
        "backends",
        "options",
        "evaluation",
        "kkt",
        "engines",
        "safeguards",
        "iteration",
        "phases",
        "solver",
        "checking",
        "interfaces",
        "testing",
        "__init__ __main__ casadi cvxpy ipopt jax pyomo quadratic",
    ],
    "powerflow_models": [
        "case errors pools",
        "network",
        "io",
        "flow_solvers",
        "model",
        "results",
        "output",
        "analyses",
        "studies",
        "cli testing",
        "__init__ __main__ terms",
    ],
}
PUBLIC_ENGINE_MODULES = {"nlpipm", "nlpipm.arrays", "nlpipm.problem", "nlpipm.testing"}


def modules(package):
    paths = {
        path.relative_to(ROOT).with_suffix(""): path for path in ROOT.glob(f"{package}/**/*.py")
    }
    return {".".join(name.parts).removesuffix(".__init__"): path for name, path in paths.items()}


MODULES = modules("nlpipm") | modules("powerflow_models")


def imports(module):
    """Each module of the project and name taken from it, wherever the statement stands."""
    for node in ast.walk(ast.parse(MODULES[module].read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from ((alias.name, None) for alias in node.names if alias.name in MODULES)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{module} has a relative import"
            for alias in node.names:
                if (inner := f"{node.module}.{alias.name}") in MODULES:
                    yield inner, None
                elif node.module in MODULES:
                    yield node.module, alias.name


def level(module):
    package, part = [*module.split("."), "__init__"][:2]
    (found,) = (at for at, layer in enumerate(LAYERS[package]) if part in layer.split())
    return found


@pytest.mark.parametrize("package", LAYERS)
def test_no_layer_imports_a_higher_one(package):
    upward = [
        (module, other)
        for module in modules(package)
        for other, _ in imports(module)
        if other.startswith(package) and level(other) > level(module)
    ]
    assert upward == []


def test_imports_make_no_circle():
    graph = {module: {other for other, _ in imports(module)} - {module} for module in MODULES}
    assert set(TopologicalSorter(graph).static_order()) == set(MODULES)


def test_the_engine_knows_nothing_of_networks():
    used = {other for module in modules("nlpipm") for other, _ in imports(module)}
    assert not [other for other in used if other.startswith("powerflow_models")]


def test_the_models_use_only_the_public_engine():
    used = {found for module in modules("powerflow_models") for found in imports(module)}
    assert {other for other, _ in used if other.startswith("nlpipm")} <= PUBLIC_ENGINE_MODULES
    assert {name for other, name in used if other == "nlpipm"} <= {None, *nlpipm.__all__}


@pytest.mark.parametrize("package", LAYERS)
def test_the_listing_shows_the_design(package):
    loose = [
        path for path in (ROOT / package).glob("*.py") if path.read_text("utf-8").count("\n") > 15
    ]
    assert len(loose) <= 10
    for folder in {path.parent for path in modules(package).values()}:
        assert ast.get_docstring(ast.parse((folder / "__init__.py").read_text("utf-8"))), folder
