"""Figures of a whole test: its sensors, its material, its stream, and how its events change."""
