"""Round bodies: one problem in (r, z) for each azimuthal order."""
