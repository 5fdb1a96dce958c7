"""The report: its page, and the words and numbers on it."""
