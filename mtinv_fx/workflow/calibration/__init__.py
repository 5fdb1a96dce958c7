"""A test's calibration: made once from a sample of its records, judged on others, and stored."""
