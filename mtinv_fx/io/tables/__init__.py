"""Text tables, and the small ones with named columns: sensors, responses and places."""
