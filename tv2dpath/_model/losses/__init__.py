"""The losses: one class for each family, which holds everything specific to that family."""
