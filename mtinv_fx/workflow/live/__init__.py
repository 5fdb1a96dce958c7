"""Inverting while the test runs: files that arrive or grow, and a result that is kept current."""
