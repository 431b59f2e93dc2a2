"""How sure a fit is: intervals for its cells, its terms and its totals."""
