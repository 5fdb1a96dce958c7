"""The body from the waves that crossed it: its moduli in time and space, and the sensors' places."""
