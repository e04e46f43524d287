"""Sequential linear programming over the speeds, stands and overruns. Start reading at `slp.py`."""
