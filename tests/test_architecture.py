"""Who may import what."""

import ast
import sys
from importlib.util import resolve_name
from pathlib import Path

import pytest

import mtinv_fx

PACKAGE = Path(mtinv_fx.__file__).parent
MODULES = sorted(PACKAGE.rglob("*.py"))
LAYERS = {"model", "fem", "inverse", "io", "viz", "runtime"}
ONLY_IN = dict.fromkeys(["dolfinx", "petsc4py", "gmsh", "ufl", "basix"], "fem")
ONLY_IN |= dict.fromkeys(["pyvista", "vtk", "vtkmodules", "matplotlib"], "viz")


def imported_by(path):
    package = ".".join(path.relative_to(PACKAGE.parent).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            home = resolve_name("." * node.level + (node.module or ""), package)
            yield from ([*home.split("."), alias.name] for alias in node.names)


@pytest.mark.parametrize("layer", [*sorted(LAYERS), "top"])
def test_imports_keep_to_the_layers(layer):
    homes = {path: path.relative_to(PACKAGE).parts[0] for path in MODULES}
    mine = [path for path, home in homes.items() if layer == (home if home in LAYERS else "top")]
    assert mine
    for path in mine:
        for first, *rest in imported_by(path):
            assert ONLY_IN.get(first, layer) == layer, path
            if first == "mtinv_fx" and layer != "top":
                assert rest[0] in ("model", "runtime", layer), path
            elif layer == "model":
                assert first in {"numpy", "scipy", *sys.stdlib_module_names}, path


def test_every_public_name_loads_and_is_documented():
    page = (PACKAGE.parent / "docs" / "python.md").read_text()
    for name in mtinv_fx.__all__:
        assert getattr(mtinv_fx, name).__doc__
        assert f"`{name}" in page, name
