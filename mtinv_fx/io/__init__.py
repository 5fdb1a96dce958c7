"""Case files, waveform readers, results and the store of Green's functions."""
