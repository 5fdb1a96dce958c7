"""The error model, from which weights, tests and error bars follow."""
