"""Choosing the lambdas, and simulation."""
