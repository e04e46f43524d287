"""A hedged plan: one that few ensemble members take to the floor today."""
