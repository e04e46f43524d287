"""Turns rows and the strategist's notes into beliefs about where the race stands."""
