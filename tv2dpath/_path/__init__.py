"""Solving checked data at any lambdas, in the data's own units."""
