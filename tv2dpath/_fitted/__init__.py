"""The public methods of fitted additive models, which work with or without scikit-learn."""
