"""Reading and writing shared by every format."""
