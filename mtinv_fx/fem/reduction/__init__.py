"""A whole band from a few factorisations: the Krylov basis, its shifts and its modes."""
