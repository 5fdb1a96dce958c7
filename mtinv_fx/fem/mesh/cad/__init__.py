"""Solids from STEP and STL files: recognised as shapes with cuts, or filled with tetrahedra."""
