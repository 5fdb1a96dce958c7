"""Case files, section by section."""
