"""Spectra, search, refinement, the number of events and uncertainty."""
