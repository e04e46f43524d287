"""The global search, which finds the shape of the race for the model to refine."""
