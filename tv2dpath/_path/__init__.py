"""The path driver and its results."""
