"""Many races at once: what-ifs and batches."""
