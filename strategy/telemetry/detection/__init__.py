"""Choosing each channel's column and unit: headings propose, and physics decides."""
