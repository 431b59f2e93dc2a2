"""The short text that describes a result."""

from collections.abc import Iterable

from .._input.data import Data
from .._model.penalty import Penalty
from .._model.structure import monotone_runs
from .._path.point import Point

Facts = list[tuple[str, str]]


class Summary(str):
    """Text that displays without quotes or escapes at a prompt."""

    def __repr__(self) -> str:
        return str(self)


def summary(title: str, facts: Facts, paragraphs: Iterable[str] = ()) -> Summary:
    width = max(len(name) for name, _ in facts) + 2
    lines = [title, "=" * len(title), *(f"{name:<{width}}{value}" for name, value in facts)]
    return Summary("\n\n".join(["\n".join(lines), *paragraphs]))


def data_facts(data: Data) -> Facts:
    missing = data.y.size - data.n_observed
    cells = f"a series of {data.y.size:,}" if data.is_series else "{} x {}".format(*data.shape)
    cells += f", {missing:,} cells missing" if missing else ""
    parameters = (f"{name}={value:g}" for name, value in data.loss.parameters.items())
    facts = [("Data", cells), ("Family", ", ".join([data.loss.name, *parameters]))]
    structure, parts = data.structure, []
    for axis, way in enumerate(
        ("",) if data.is_series else (" down the columns", " along the rows")
    ):
        labels = data.labels[axis] if data.labels else range(data.shape[axis])
        for sign, first, last in monotone_runs(structure.monotone[axis], len(labels)):
            span = f" from {labels[first]} to {labels[last]}" * (last - first + 1 < len(labels))
            parts.append(f"never {'falls' if sign > 0 else 'rises'}{way}{span}")
        parts += [f"wraps around{way}"] if structure.wrap[axis] else []
    parts += [] if structure.is_even else ["uneven spacing"]
    parts += [] if structure.penalty_factors is None else ["penalty factors"]
    parts += [] if data.offset is None else ["an offset"]
    return [*facts, ("Structure", ", ".join(parts))] if parts else facts


def term_facts(point: Point) -> Facts:
    if point.terms is None:
        return []
    terms, coefficients, df = point.terms
    facts = [
        ("Covariate", f"{t.name}: {c:.4g}")
        for t, c in zip(terms.covariates, coefficients, strict=False)
    ]
    for place, (name, _, levels) in enumerate(terms.factors):
        own = coefficients[terms.owners == place]
        least, most = (f"{own[i]:+.3g} ({levels[i]})" for i in (own.argmin(), own.argmax()))
        size = f"{len(own):,} levels, lam={point.penalty.ridges[place]:.4g}, {df[place]:.1f} df"
        facts.append(("Factor", f"{name}: {size}, effects from {least} to {most}"))
    return facts


def lambdas_text(penalty: Penalty) -> str:
    """The lambdas, written as arguments of `fit`."""
    named = {"lam": penalty.knots, "lam_rows": penalty.rows, "lam_cols": penalty.cols}
    parts = [f"{name}={lam:.4g}" for name, lam in named.items() if lam or name == "lam"]
    for name, pair in (("lam_edges", penalty.edges), ("lam_smooth", penalty.smooth)):
        if any(pair):
            parts.append(f"{name}=({pair[0]:.4g}, {pair[1]:.4g})")
    return ", ".join(parts)
