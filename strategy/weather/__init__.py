"""The weather, as one field over distance and time, and the sources that it is built from."""
