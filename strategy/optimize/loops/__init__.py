"""Races won on distance: how many loops to drive at each stop."""
