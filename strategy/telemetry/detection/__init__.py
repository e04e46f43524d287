"""Detecting which column of a log is which channel, and in what unit. Headings propose, and the readings decide."""
