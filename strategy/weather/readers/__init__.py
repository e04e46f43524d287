"""Readers that turn a weather file of any format into stations."""
