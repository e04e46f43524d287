"""The car: each part is a validated table and the laws that it obeys."""
