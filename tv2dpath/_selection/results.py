"""What `select` returns."""

import textwrap
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from .._maths.compiled import Floats, Ints
from .._model.noise import Noise
from .._model.options import Options
from .._model.penalty import ALONG, Pair, Penalty
from .._model.structure import PLAIN
from .._path.driver import Driver
from .._path.onset import lambda_max_along
from .._results.estimate import read_only
from .._results.fits import Fit, Path
from .._results.summary import Summary, summary
from . import no_interaction
from .model_checks import Check, run_checks

if TYPE_CHECKING:
    import pandas as pd


class GridWarning(UserWarning):
    """The best lambda is at an end of the grid that was given."""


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
        The fits that the rule looked at, by decreasing `path.lambdas`, with the other lambdas as
        chosen. They are not relaxed.
    sigma
        The noise level of a cell of weight 1: given, estimated, or for ``"sqrt"`` the residual RMS.
    penalty
        The one chosen: ``"mixed"``, ``"edges"`` or ``"smooth"``.

    Examples
    --------
    >>> from tv2dpath import datasets, select
    >>> chosen = select(datasets.add_noise(datasets.square(16), 0.2))
    >>> chosen.method, chosen.penalty
    ('sure', 'mixed')
    """

    method: str
    fit: Fit
    path: Path
    sigma: float
    _scores: dict[str, Floats | Ints]
    _folds: Ints | None = None
    penalty: str = "mixed"
    _noise: Noise | None = None
    """The noise model. It is None in a result saved by the first release."""
    _options: Options | None = None
    """The options of the call. They are None in a result that was loaded from a file."""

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
    def lam_factors(self) -> dict[str, float]:
        return self.fit.lam_factors

    @property
    def gamma(self) -> float:
        return self.fit.gamma

    @property
    def folds(self) -> Ints | None:
        """Each cell's fold from 0, or -1 if it was never held out. None for other rules.

        With `repeats`, the first axis counts the repeats.
        """
        return None if self._folds is None else read_only(self.fit._data.shown(self._folds))

    @property
    def scores(self) -> "pd.DataFrame":
        """A row per fit of `path`: `lam`, `n_knots`, `df`, `rss`, `sure` and `bic`.

        Along another lambda than `lam`, that one comes first.

        Cross-validation adds `cv` and its standard error `cv_se`. With ``relax=True`` they are
        those of the best blend at that lambda, which is in `gamma`. With few counts `sure` needs
        the folds too, so it is NaN under a rule that fits none.

        A search over more than `lam` goes on to list every other point that it tried, with its
        `penalty`, its other lambdas and `on_path`. A row with no `n_knots` is an estimate, from a
        rough fit or from tiles.
        """
        import pandas as pd

        return pd.DataFrame(self._scores, copy=True)

    @property
    def correlations(self) -> Pair | None:
        """The noise's correlation between neighbours, down and across, or None if independent."""
        pair = self._noise_model.correlations
        return None if pair is None else (pair[0].first, pair[1].first)

    @property
    def checks(self) -> "pd.DataFrame":
        """A row per check of the model: `statistic`, `limit`, `failed`, and `advice` if it did."""
        import pandas as pd

        rows = {c.name: (c.statistic, c.limit, c.failed, c.advice) for c in self._checks}
        columns = ["statistic", "limit", "failed", "advice"]
        return pd.DataFrame.from_dict(rows, "index", columns=columns).rename_axis("check")

    def factors(self) -> "pd.DataFrame":
        """A row per factor: `sd`, `df` and `reliability`.

        `sd` is the standard deviation of its true effects that its ridge implies, on the scale of
        `fit.linear`. `reliability` is df / (levels - 1), a generalised heritability: the share of
        the variance of differences between levels that the data explain. Both need a ridge.
        """
        import pandas as pd

        data, point, rows = self.fit._data, self.fit._point, {}
        if point.terms is not None:
            shares = point.terms.reliability(~np.isnan(data.y))
            for place, (name, ridge) in enumerate(self.lam_factors.items()):
                sd = self.sigma / np.sqrt(data.total_weight * (ridge or np.nan))
                rows[name] = sd, point.terms.df[place], shares[place] if ridge else np.nan
        columns = ["sd", "df", "reliability"]
        return pd.DataFrame.from_dict(rows, "index", columns=columns).rename_axis("factor")

    @cached_property
    def p_value(self) -> float:
        """The chance that row and column effects and noise alone give so large a `lambda_max`.

        For a series, it is the chance that a constant and noise do. It is simulated, and so is
        never below 0.0005.
        """
        # The test ignores any structure.
        data = replace(self.fit._data.without_codes(), structure=PLAIN)
        settings = self.fit._settings._replace(solver="native")
        driver = Driver(data, settings)
        others = Penalty(0.0, ridges=self.fit._point.penalty.ridges)
        null = no_interaction.null_lambdas(
            data, self._noise_model, driver, settings.standardize, others
        )
        largest = lambda_max_along(driver, data, others, ALONG[data.inner_name("lam")])
        return float(1 + (null >= largest).sum()) / (1 + len(null))

    def summary(self) -> Summary:
        """A short text: the fit, the noise, whether there is any interaction, and the checks."""
        noise, failed = self._noise_model, [check for check in self._checks if check.failed]
        level = f"sigma={self.sigma:.4g}, {noise.origin}"
        if self.method == "sqrt":
            level = f"sigma={self.sigma:.4g}, estimated as the residuals' root mean square"
        if self.correlations is not None:
            level += "; correlated {:.2f} down and {:.2f} across".format(*self.correlations)
        if noise.share < 1:
            level += f"; none in {1 - noise.share:.0%} of the cells"
        names = ", ".join(check.name for check in failed)
        facts = [
            *self.fit._facts(),
            ("Noise", level),
            (
                "Change" if self.fit._data.is_series else "Interaction",
                no_interaction.verdict(self.p_value),
            ),
            ("Checks", f"failed: {names}" if failed else "none failed"),
        ]
        if self.method == "sure" and self.fit._data.loss.has_link:
            few = "cross-validation, since most cells lie at a limit"
            facts.insert(3, ("Error", f"estimated by {'AIC' if self._folds is None else few}"))
        title = f"The {self.penalty} penalty, tuned by {self.method}"
        if self.fit._data.is_series:
            model = "Trend filtering" if self.penalty == "smooth" else "The fused lasso"
            title = f"{model}, tuned by {self.method}"
        return summary(title, facts, (textwrap.fill(check.advice, 88) for check in failed))

    @property
    def _noise_model(self) -> Noise:
        data = self.fit._data
        return self._noise or Noise(self.sigma, data.mean_weight, True, data.noisy_share)

    @property
    def _given_options(self) -> Options:
        """The options of the call, or for a loaded result those that can be inferred from it."""
        return self._options or Options(
            self.method,
            family=self.fit.family,
            solver=self.fit._settings.solver,
            penalty=self.penalty if self.fit._settings.along == "lam" else "mixed",
            along=self.path.along,
            noise="independent" if self.correlations is None else "correlated",
            relax="gamma" in self._scores,
        )

    @cached_property
    def _checks(self) -> tuple[Check, ...]:
        fit = replace(self.fit, _data=self.fit._data.without_codes())
        return run_checks(fit, self._noise_model, self._given_options)

    def __repr__(self) -> str:
        penalty = "" if self.penalty == "mixed" else f", penalty={self.penalty!r}"
        return (
            f"Selection(method={self.method!r}{penalty}, sigma={self.sigma:.4g}, fit={self.fit!r})"
        )
