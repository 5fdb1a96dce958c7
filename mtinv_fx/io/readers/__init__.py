"""Waveform readers. `listing` turns files into lazy records; `formats` names the readers."""
