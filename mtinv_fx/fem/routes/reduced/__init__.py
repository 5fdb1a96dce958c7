"""One factorisation of the whole body, and a reduced model that serves the whole band."""
