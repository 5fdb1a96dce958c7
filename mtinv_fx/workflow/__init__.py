"""The jobs that join the parts: plan, supply Green's functions, invert, simulate, calibrate."""
