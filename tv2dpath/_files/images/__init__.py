"""Images, in their own units."""
