"""Recordings of any length: read in pieces, joined across files, and cut into stretches."""
