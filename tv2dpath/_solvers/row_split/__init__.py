"""The engine for many knots."""
