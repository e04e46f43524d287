"""Simpler ways to drive a plan: a pace card of a few whole speeds a day, and one speed a day."""
