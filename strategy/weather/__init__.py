"""Weather as one field over distance and time, and its sources."""
