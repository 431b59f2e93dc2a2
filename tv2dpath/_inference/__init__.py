"""The uncertainty of a fit: intervals for its cells, its terms and its totals."""
