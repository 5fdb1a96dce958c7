"""The ways to Green's functions: one folder each, behind `seam`. `choice` picks among them."""
