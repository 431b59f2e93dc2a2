"""The engine for few knots."""
