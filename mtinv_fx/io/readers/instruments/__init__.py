"""The binary formats of acoustic-emission systems and digitisers."""
