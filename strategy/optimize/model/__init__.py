"""The Pyomo model that chooses the speeds, with one constraint family for each idea."""
