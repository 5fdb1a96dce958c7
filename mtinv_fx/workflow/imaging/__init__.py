"""The body during a test, from its surveys: a uniform material, or an image where that fails."""
