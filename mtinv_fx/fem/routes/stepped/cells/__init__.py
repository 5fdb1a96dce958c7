"""The cells that are stepped: their nodes, their origin in tetrahedra, their levels and ranks."""
