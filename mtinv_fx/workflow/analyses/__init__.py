"""Before and after an inversion: what an array can resolve, and the files of an analysis."""
