"""Events in a stretch of continuous recording: detect, fit, subtract, and fit again together."""
