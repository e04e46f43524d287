"""The reports that show how a route, its loops or a weather file was read."""
