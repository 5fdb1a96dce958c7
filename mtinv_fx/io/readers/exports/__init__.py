"""Instruments' text exports: what each one calls things, and one way of reading them all."""
