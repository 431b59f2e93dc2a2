"""Describing the data as a sum of a few rectangles."""
