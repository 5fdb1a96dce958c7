"""Geometry without a solver: shapes, mesh files, cells, surfaces and resolution."""
