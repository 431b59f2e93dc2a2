"""The mathematics of the estimator, free of state."""
