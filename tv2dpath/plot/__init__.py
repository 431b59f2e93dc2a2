"""Matplotlib figures. Each function takes `ax=` and returns the figure.

For a figure of several panels, `ax` is a sequence with an Axes for each, or one Axes to divide.
"""

from .curves import path, rate, scores
from .pictures import anova, fit, knots

__all__ = ["anova", "fit", "knots", "path", "rate", "scores"]
