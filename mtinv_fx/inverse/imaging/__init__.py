"""The body from the waves that crossed it: moduli in time and space, and sensors' places."""
