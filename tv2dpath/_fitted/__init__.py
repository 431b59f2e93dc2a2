"""What users call on a fitted model of many features, with or without scikit-learn."""
