"""From a record to weighted spectra: usable channels, onsets, the window and the noise."""
