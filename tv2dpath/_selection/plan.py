"""The first step of a choice: deciding which search to run, which is done only here."""

from typing import NamedTuple

from .._maths.outliers import far_cells
from .._model import sizes
from .._model.options import VALIDATED
from .._model.penalty import ALONG, MAIN_EFFECTS, TERMS, Penalty, terms_of
from .descent import pilot
from .scores import robust_errors
from .store import Store, shared

_PENALTY_OF = {"lam_edges": "edges", "lam_smooth": "smooth"}


class Plan(NamedTuple):
    """Which lambdas a search tunes, by which score, and on which fits."""

    name: str
    """The name of the penalty."""
    rule: str
    """The score: ``"sure"``, ``"bic"`` or ``"cv"``."""
    fixed: Penalty
    """The lambdas that stay as they are."""
    moved: tuple[tuple[str, ...], ...]
    """The terms to tune, in groups that share a lambda. The first is that of the path."""
    jointly: bool
    """Whether all move at once. Otherwise the main effects are tuned first, and then `lam`."""
    rough: bool
    """Whether the scores come from rough fits."""
    sample: int = 0
    """About how many cells the tiles have on which the search runs. 0 is the whole table."""
    smoothed: bool = False
    """Whether the rough fits are the interior-point method's, with its barrier held."""
    along: str = "lam"
    """The lambda of the path. Along any other than `lam`, it is the only one that is tuned."""

    @property
    def main_effects(self) -> list[str]:
        """The main effects whose lambdas are tuned."""
        return [name for name in MAIN_EFFECTS if (name,) in self.moved[1:]]

    @property
    def is_lasso(self) -> bool:
        return self.name == "mixed" and self.fixed.is_lasso

    def holding(self, lambdas: dict[str, float]) -> "Plan":
        """The same plan with these lambdas fixed."""
        moved = tuple(group for group in self.moved if group[0] not in lambdas)
        return self._replace(fixed=self.fixed.with_lambdas(lambdas), moved=moved)


def make_plan(store: Store, rule: str, name: str) -> Plan:
    data, options = store.data, store.options
    if (along := varied(store, name)) != "lam":
        name, fixed = (
            _PENALTY_OF.get(TERMS[ALONG[along][0]].argument, "mixed"),
            data.fixed_penalty(options),
        )
        return Plan(name, rule, fixed, (ALONG[along],), jointly=False, rough=False, along=along)
    plan = Plan(name, rule, options.fixed, moved_terms(store, name), jointly=True, rough=True)
    if not plan.is_lasso or data.is_tuned_jointly:
        return plan._replace(sample=_sample(store, plan), smoothed=_is_factorised(store))
    # Long holes make a large fit slow to certify, and a score does not need that.
    is_slow = data.y.size > sizes.TABLE and data.has_long_holes and options.solver == "native"
    descent = plan._replace(jointly=False, rough=is_slow and not options.relax)
    fits = fits_for(store, descent)
    if has_no_pilot(fits):
        return plan._replace(sample=_sample(store, plan)) if rule == "sure" else descent
    is_clean = fits.noise.sigma == 0 and rule not in VALIDATED
    if is_clean or (descent.main_effects and _has_loose_holes(fits)):
        return descent.holding(dict.fromkeys(descent.main_effects, 0.0))
    return descent


def varied(store: Store, name: str) -> str:
    """The lambda of the path, under this penalty. A series has either jumps or trends."""
    data, options = store.data, store.options
    if data.is_series and options.along == "lam" and name == "smooth" and not options.lam_smooth:
        return "lam_smooth"
    return store.settings.along


def fits_for(store: Store, plan: Plan) -> Store:
    """The store whose fits to the whole table give a plan its scores."""
    store = store.with_estimated_sigma if plan.rule in VALIDATED else store
    return _rough(store, plan.smoothed) if plan.rough else store


@shared
def _rough(store: Store, smoothed: bool) -> Store:
    return store.rough(smoothed=smoothed)


@shared
def has_no_pilot(store: Store) -> bool:
    """Whether free main effects overfit, so that a fit with them is no guide to their lambdas.

    They do for sparse counts, and where they let the fit follow an outlier that is far out or
    nearly alone in its line.
    """
    data = store.data
    if data.loss.is_robust and (data.has_short_lines or far_cells(data.less_offset(data.y)).any()):
        return robust_errors(store, pilot(store))[1] > 0
    return data.has_few_counts


def _has_loose_holes(store: Store) -> bool:
    """Whether there are long holes in a fit with many knots.

    Penalised main effects then slow the solver several times over, and can gain little.
    """
    return store.data.has_long_holes and len(pilot(store).knots.flat) > sum(store.data.shape)


def moved_terms(store: Store, name: str) -> tuple[tuple[str, ...], ...]:
    options, shape = store.options, store.data.shape
    if (along := varied(store, name)) != "lam":
        return (ALONG[along],)
    if name == "mixed":
        free = [side for side in MAIN_EFFECTS if getattr(options, f"lam_{side}") is None]
        return ("knots",), *((side,) for side in free if options.fixed.is_lasso)
    if getattr(options, f"lam_{name}") is not None:
        return (("knots",),)
    down, across = terms_of(f"lam_{name}")
    if store.data.y.size > sizes.TABLE and max(shape) < 4 * min(shape):  # an image's axes are alike
        return ("knots",), (down, across)
    return ("knots",), (down,), (across,)


def _is_factorised(store: Store) -> bool:
    """Whether the interior-point method gives the quickest scores.

    Splitting is quicker for a large table of measurements.
    """
    data = store.data
    most = sizes.SMALL if data.loss.is_quadratic else sizes.TABLE
    is_allowed = store.options.solver in ("native", "interior")
    return is_allowed and (bool(data.needs) or data.y.size <= most)


def _sample(store: Store, plan: Plan) -> int:
    """The number of cells in the tiles to search on, or 0 for the whole table.

    Tiles would see too little of each level of a factor, and would lose the table's structure.
    """
    data = store.data
    if data.terms or not data.structure.is_plain or not isinstance(store.options.folds, int):
        return 0
    if plan.name == "smooth" or any(plan.fixed.smooth):
        return sizes.TILES["smooth"] if store.data.y.size > sizes.TABLE else 0
    return sizes.TILES["edges"] if store.data.y.size > sizes.IMAGE else 0
