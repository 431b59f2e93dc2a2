"""An answer of a few rectangles."""
