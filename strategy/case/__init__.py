"""One validated, immutable description of a problem."""
