"""What a fit is worth: the count, the pulse, error bars and the verdict on each event."""
