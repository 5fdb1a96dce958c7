"""Meshes, forms, point operators, MUMPS and Green's functions."""

import importlib.util

# The wheel must order its libraries before DOLFINx or PETSc load. Conda's build needs nothing.
if importlib.util.find_spec("dolfinx_solver"):
    importlib.import_module("dolfinx_solver")
