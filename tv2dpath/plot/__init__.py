"""Matplotlib figures. Each function takes `ax=` and returns the figure.

For a figure of several panels, `ax` is a sequence with an Axes for each, or one Axes to divide.
"""

from .additive import model
from .assessment import sizes
from .bands import slices, terms
from .curves import rate, scores
from .diagnostics import residuals
from .paths import path
from .pictures import anova, blocks, fit, knots, surface

__all__ = [
    "anova",
    "blocks",
    "fit",
    "knots",
    "model",
    "path",
    "rate",
    "residuals",
    "scores",
    "sizes",
    "slices",
    "surface",
    "terms",
]
