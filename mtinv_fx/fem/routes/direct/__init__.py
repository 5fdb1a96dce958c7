"""One factorisation of the whole body for each frequency."""
