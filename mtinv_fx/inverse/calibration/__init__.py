"""The sensors' responses and the speeds, learned from many records and judged on others."""
