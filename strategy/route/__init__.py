"""The road, and the readers that build it from a GPX, KML, GeoJSON or table file."""
