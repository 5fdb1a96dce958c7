"""Specimen, material, sensors, records and events: frozen, typed and in SI."""
