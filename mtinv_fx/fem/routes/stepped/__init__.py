"""The stepped route: a pulse is stepped through time, matrix-free, and then transformed."""
