"""The binary formats of acoustic-emission systems."""
