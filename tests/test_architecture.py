"""The layout of the package, and who may import what. docs/contributing.md shows both."""

import ast
import sys
from importlib.util import resolve_name
from pathlib import Path

import pytest

import mtinv_fx
from mtinv_fx.model.case import METHODS

PACKAGE = Path(mtinv_fx.__file__).parent
MODULES = sorted(PACKAGE.rglob("*.py"))
LAYERS = ("analysis", "fem", "inverse", "io", "viz")
MAY_IMPORT = {
    "model": set(),
    "runtime": {"model"},
    **dict.fromkeys(LAYERS, frozenset({"model", "runtime"})),
    "viz": {"model", "runtime", "analysis"},
    "workflow": {"model", "runtime", *LAYERS},
    "paper": {"model", "runtime", "workflow", *LAYERS},
    "cli": {"model", "runtime", "workflow", *LAYERS},
}
ONLY_IN = dict.fromkeys(["dolfinx", "petsc4py", "gmsh", "ufl", "basix"], ("fem/",))
ONLY_IN |= dict.fromkeys(["pyvista", "vtk", "matplotlib", "plotly"], ("viz/",))
ONLY_IN |= {"vtkmodules": ("viz/", "io/variations.py", "io/results/")}
ROUTES = {path.parent.name for path in PACKAGE.glob("fem/routes/*/route.py")}


def imports_in(folder):
    """Pairs of a module's path in the package and the parts of a name that it imports."""
    paths = sorted((PACKAGE / folder).rglob("*.py"))
    assert paths
    for path in paths:
        package = ".".join(path.relative_to(PACKAGE.parent).parts[:-1])
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                home = []
                if isinstance(node, ast.ImportFrom):
                    home = resolve_name("." * node.level + (node.module or ""), package).split(".")
                for alias in node.names:
                    yield path.relative_to(PACKAGE).as_posix(), [*home, *alias.name.split(".")]


def test_the_top_holds_only_packages():
    top = {path.relative_to(PACKAGE).parts[0] for path in MODULES}
    assert top == {"__init__.py", "__main__.py", *MAY_IMPORT}


def test_each_folder_is_small_and_says_what_belongs_there():
    for folder in {path.parent for path in MODULES}:
        assert len(list(folder.glob("[!_]*.py"))) <= 15, folder
        assert ast.get_docstring(ast.parse((folder / "__init__.py").read_text())), folder


@pytest.mark.parametrize("package", MAY_IMPORT)
def test_imports_keep_to_the_layers(package):
    for path, (first, *rest) in imports_in(package):
        assert path.startswith(ONLY_IN.get(first, "")), (path, first)
        if first == "mtinv_fx":
            assert rest[0] in {package, *MAY_IMPORT[package]}, (path, rest)
        elif package == "model":
            assert first in {"numpy", "scipy", *sys.stdlib_module_names}, path


def test_a_route_is_reached_only_through_the_seam():
    """Neither another route nor anything else imports one, but for the surveys' model."""
    borrowed = {("fem/transmission.py", "azimuthal")}
    assert set(METHODS) - {"auto"} == ROUTES
    for path, name in imports_in("."):
        if name[:3] == ["mtinv_fx", "fem", "routes"] and name[3] in ROUTES:
            assert path.startswith(f"fem/routes/{name[3]}/") or (path, name[3]) in borrowed, path


def test_kernels_are_cached_by_the_one_helper():
    """numba's own cache fails where nothing can be written."""

    def caches(source):
        return any(
            (isinstance(node, ast.keyword) and node.arg == "cache" and is_true(node.value))
            or (isinstance(node, ast.Attribute) and node.attr == "enable_caching")
            for node in ast.walk(ast.parse(source))
        )

    def is_true(node):
        return isinstance(node, ast.Constant) and node.value is True

    assert caches("@njit(cache=True)\ndef f(): ...") and not caches('"""cache=True"""')
    assert [path.name for path in MODULES if caches(path.read_text())] == ["compiled.py"]


def test_every_public_name_loads_and_is_documented():
    page = (PACKAGE.parent / "docs" / "python.md").read_text()
    for name in mtinv_fx.__all__:
        assert getattr(mtinv_fx, name).__doc__
        assert f"`{name}" in page, name
