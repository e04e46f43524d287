"""Weather files of any format, as stations."""
