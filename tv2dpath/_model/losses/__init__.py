"""The losses: a class for each family, which answers every question about it."""
