"""The seismological formats that ObsPy reads."""
