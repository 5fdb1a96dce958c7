"""The paper's search over all subsets of trial points, on plain arrays."""
