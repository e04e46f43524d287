"""The pace card: the pages that the driver carries."""
