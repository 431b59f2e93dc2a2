"""The engine for first differences, at any size: row splitting with a second row step."""
