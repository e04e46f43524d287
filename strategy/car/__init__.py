"""The car. Each part is a validated table of the case file, with the physical laws that it obeys."""
