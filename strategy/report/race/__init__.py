"""The report of one planned or simulated race."""
