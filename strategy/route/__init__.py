"""The road, and its readers."""
