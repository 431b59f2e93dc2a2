"""Estimators with scikit-learn's interface. They need the ``sklearn`` extra."""

from importlib.util import find_spec

if find_spec("sklearn") is None:
    raise ImportError("tv2dpath.estimators needs scikit-learn: pip install 'tv2dpath[sklearn]'")

from .additive import AdditiveRegressor
from .classifier import AdditiveClassifier
from .surface import SurfaceRegressor
from .survival import AdditiveSurvival

__all__ = ["AdditiveClassifier", "AdditiveRegressor", "AdditiveSurvival", "SurfaceRegressor"]
