"""The reports of what-ifs and batches."""
