"""Fits and paths as users see them, the functions that return them, and their warnings."""
