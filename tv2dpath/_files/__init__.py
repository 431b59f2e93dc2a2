"""Users' files: reading, writing and saved results."""
