"""What many records tell together: the sensors' responses and the material."""
