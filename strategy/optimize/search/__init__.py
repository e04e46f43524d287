"""The global search, which finds the shape of the race for SLP to refine. Start reading at `dynamic_program.py`."""
