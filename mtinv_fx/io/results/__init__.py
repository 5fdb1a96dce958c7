"""The output folder: its journal, its stored formats and its exports."""
