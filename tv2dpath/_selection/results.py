"""What `select` returns."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from .._maths.compiled import Floats, Ints
from .._model.penalty import Pair
from .._path.results import Fit, Path, read_only

if TYPE_CHECKING:
    import pandas as pd


class GridWarning(UserWarning):
    """The best lambda is the smallest of the grid that was given."""


@dataclass(frozen=True, eq=False, repr=False)
class Selection:
    """A chosen fit, with the evidence for it.

    Attributes
    ----------
    method
        The rule that chose.
    fit
        The fit at the chosen lambdas.
    path
        The fits that the rule looked at, by decreasing `lam`, with the other lambdas as
        chosen. They are not relaxed.
    sigma
        The noise level of a cell of weight 1: given, estimated, or for ``"sqrt"`` the residual RMS.
    penalty
        The one chosen: ``"mixed"``, ``"edges"`` or ``"smooth"``.
    """

    method: str
    fit: Fit
    path: Path
    sigma: float
    _scores: dict[str, Floats | Ints]
    _folds: Ints | None = None
    penalty: str = "mixed"

    @property
    def lam(self) -> float:
        return self.fit.lam

    @property
    def lam_rows(self) -> float:
        return self.fit.lam_rows

    @property
    def lam_cols(self) -> float:
        return self.fit.lam_cols

    @property
    def lam_edges(self) -> Pair:
        return self.fit.lam_edges

    @property
    def lam_smooth(self) -> Pair:
        return self.fit.lam_smooth

    @property
    def gamma(self) -> float:
        return self.fit.gamma

    @property
    def folds(self) -> Ints | None:
        """Each cell's fold from 0, or -1 if it was never held out. None for other rules."""
        return None if self._folds is None else read_only(self._folds)

    @property
    def scores(self) -> "pd.DataFrame":
        """A row per fit of `path`: `lam`, `n_knots`, `df`, `rss`, `sure` and `bic`.

        Cross-validation adds `cv` and its standard error `cv_se`. With ``relax=True`` they are
        those of the best blend at that lambda, which is in `gamma`.

        A search over more than `lam` goes on to list every other point that it tried, with its
        `penalty`, its other lambdas and `on_path`. A row with no `n_knots` is an estimate, from a
        rough fit or from tiles.
        """
        import pandas as pd

        return pd.DataFrame(self._scores, copy=True)

    def __repr__(self) -> str:
        penalty = f", penalty={self.penalty!r}" * (self.penalty != "mixed")
        return (
            f"Selection(method={self.method!r}{penalty}, sigma={self.sigma:.4g}, fit={self.fit!r})"
        )
