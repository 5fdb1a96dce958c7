"""The machine's side of a run: ranks, progress, limits and compiled kernels. No physics."""
