"""Races won on distance: one dynamic programme chooses the loops and the trailering. Start reading at `choose.py`."""
