"""Choosing the speeds: a global first guess, refined by a Pyomo model."""
