"""Saved results: a versioned .npz file with no pickle in it. docs/saved-results.md is its spec."""

import json
import math
import zipfile
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from ..._blocks.results import Blocks
from ..._input.checking import checked_data
from ..._input.data import Settings
from ..._input.labels import Labels
from ..._maths.basis import Coefficients
from ..._maths.checks import is_a
from ..._model.correlation import Correlation
from ..._model.noise import Noise
from ..._model.options import Options, loss_class
from ..._model.penalty import Penalty
from ..._model.terms import Effects, Term, Terms
from ..._path.point import Point
from ..._results.fits import Fit, Path
from ..._selection.results import Selection
from ..._version import __version__
from ..atomic import FileName, atomic_write
from ..options import ReadOptions
from ..source import readable
from .index_codec import decode_index, encode_index

FORMAT, VERSION = "tv2dpath", 3
# The version for a result with a structure, or along another lambda, which older readers would
# misread.
_EXTENDED = 3.1
# The version for a series, an offset, wrapping, partial monotonicity, or a selection along another
# lambda.
_NEWEST = 3.2
_MODEL_FORMAT, _MODEL_VERSION = "tv2dpath model", 1.1
_SMALL = 10**6  # an array of up to this many cells, other than y, is exempt from the limit
_POSITIONS = "row_positions", "col_positions"
_OPTIONAL = "weights", "sizes", "folds", "penalty_factors", *_POSITIONS, "offset"
_PARTS = ("knots", "effects")
_BLOCK_FACTS = ("sigma", "price", "has_effects", "complete")
_BLOCK_ARRAYS = ("edges", "measures", "deviances")


def is_model(result: Any) -> bool:
    """Whether this is an AdditiveModel, without importing that code, which tables do not need."""
    return is_a(result, "tv2dpath._additive.model", "AdditiveModel")


def save(result: Any, file: FileName) -> None:
    if is_model(result):
        from .models import packed

        header, arrays = packed(result)
        header |= {"format": _MODEL_FORMAT, "version": _MODEL_VERSION, "written_by": __version__}
    else:
        header, arrays = _packed(result)
    arrays["header"] = np.array(json.dumps(header))
    with atomic_write(file) as stream:
        np.savez_compressed(stream, **{name: a for name, a in arrays.items() if a is not None})


def _packed(result: Any) -> tuple[dict[str, Any], dict[str, Any]]:
    arrays: dict[str, Any] = {}
    header: dict[str, Any] = {"format": FORMAT, "version": VERSION, "written_by": __version__}
    source: Fit | Path | Blocks
    if isinstance(result, Selection):
        source, points = result.path, [*result.path._points, result.fit._point]
        header.update(
            kind="selection", method=result.method, sigma=result.sigma, penalty=result.penalty
        )
        header["noise"] = noise = result._noise and asdict(result._noise)
        # These are stored separately, so that a release that lacks them still opens the file.
        header["sigma_from"] = noise and {name: noise.pop(name) for name in ("source", "df")}
        header["scores"] = list(result._scores)
        arrays.update({f"score_{name}": values for name, values in result._scores.items()})
        arrays["folds"] = result._folds
    elif isinstance(result, Path):
        source, points, header["kind"] = result, list(result._points), "path"
    elif isinstance(result, Fit):
        source, points, header["kind"] = result, [result._point], "fit"
    elif isinstance(result, Blocks):
        source, points, header["kind"] = result, [result._point], "blocks"
        header.update({name: getattr(result, name) for name in _BLOCK_FACTS})
        arrays.update({f"block_{name}": getattr(result, f"_{name}") for name in _BLOCK_ARRAYS})
    else:
        raise TypeError(
            "save takes a Fit, a Path, a Selection or Blocks, or a model of many features, "
            f"not {type(result).__name__}"
        )
    labels = source._data.labels
    header.update(
        getattr(source, "_settings", Settings())._asdict(),
        labels=labels and [encode_index(i) for i in labels],
    )
    data = source._data
    structure = data.structure
    arrays.update(penalty_factors=structure.penalty_factors)
    arrays["row_positions"], arrays["col_positions"] = structure.positions
    if structure.is_plain and header["along"] == "lam":
        del header["along"]
    else:
        header.update(version=_EXTENDED, monotone=structure.monotone)
    is_partly_monotone = any(isinstance(signs, tuple) for signs in structure.monotone)
    is_tuned_along = header["kind"] == "selection" and header.get("along", "lam") != "lam"
    has_new_model = data.offset is not None or any(structure.wrap) or is_partly_monotone
    if data.is_series or has_new_model or is_tuned_along:
        header.update(version=_NEWEST, series=data.is_series, wrap=structure.wrap)
    header.update(family=data.loss.name, loss=asdict(data.loss))
    for name, value in header["loss"].items():
        if np.ndim(value):
            header["loss"][name], arrays[f"loss_{name}"] = None, value
    arrays.update(y=data.y, weights=data.weights, sizes=data.sizes, offset=data.offset)
    header["terms"] = data.terms and _stored_terms(data.terms, points, arrays)
    header["engines"] = [point.engine for point in points]
    arrays["fits"] = np.array([_row(point) for point in points])
    for part in _PARTS:
        pieces: list[Coefficients] = [getattr(point, part) for point in points]
        arrays[f"{part}_count"] = np.array([len(piece.flat) for piece in pieces], dtype=np.int64)
        arrays[f"{part}_index"] = np.concatenate([piece.flat for piece in pieces])
        arrays[f"{part}_value"] = np.concatenate([piece.values for piece in pieces])
    header["optional"] = [name for name in _OPTIONAL if arrays.get(name) is not None]
    return header, arrays


def _stored_terms(terms: Terms, points: list[Point], arrays: dict[str, Any]) -> list[Any]:
    """The header's list of the terms. Their arrays are added to `arrays`."""
    every, fitted = (*terms.covariates, *terms.factors), [p.terms for p in points if p.terms]
    arrays.update({f"term_{place}": term.values for place, term in enumerate(every)})
    arrays["term_estimates"] = np.array([each.coefficients for each in fitted])
    arrays["factor_df"] = np.array([each.df for each in fitted])
    arrays["factor_lambdas"] = np.array([point.penalty.ridges for point in points])
    return [
        {"name": t.name, "levels": None if t.levels is None else encode_index(t.levels)}
        for t in every
    ]


def _loaded_terms(
    archive: zipfile.ZipFile, listed: list[Any], shape: tuple[int, ...], limit: ReadOptions
) -> Terms:
    covariates, factors = [], []
    for place, term in enumerate(listed):
        values = _array(archive, f"term_{place}", limit, shape)
        if term["levels"] is None:
            covariates.append(Term(term["name"], values.astype(float)))
            continue
        codes, levels = values.astype(np.int64, casting="safe"), decode_index(term["levels"])
        if codes.min() < -1 or codes.max() >= len(levels):
            raise ValueError("its factors do not match their levels")
        factors.append(Term(term["name"], codes, levels))
    return Terms(tuple(covariates), tuple(factors))


def _row(point: Point) -> list[float]:
    """A point's row in the `fits` array. In format version 1, a row ends after `converged`."""
    penalty, df = point.penalty, math.nan if point.df is None else point.df
    first = *penalty.bounds, point.gamma, point.deviance, point.gap, point.converged
    return [*first, *penalty.edges, *penalty.smooth, df]


def _point(row: list[float], knots: Coefficients, effects: Coefficients) -> Point:
    lam, rows, cols, gamma, deviance, gap, converged, edges_down, edges_across, down, across, df = (
        row
    )
    penalty, known = (
        Penalty(lam, rows, cols, edges_down, edges_across, down, across),
        None if math.isnan(df) else df,
    )
    return Point(penalty, knots, effects, deviance, gap, bool(converged), gamma, known)


def load(file: FileName, max_cells: int) -> Any:
    limit = ReadOptions(max_cells=max_cells)
    with readable(file) as path, path.open("rb") as stream:
        try:
            with zipfile.ZipFile(stream) as archive:
                return _opened(archive, limit)
        except _Refusal as refusal:
            raise ValueError(f"{file}: {refusal}") from None
        except MemoryError:
            raise
        except Exception as error:  # zipfile, zlib, NumPy and json raise different types
            raise ValueError(f"{file} is damaged, or is not a saved result: {error}") from error


class _Refusal(Exception):
    """An undamaged file that cannot be opened, because it is too new or too large."""


def _array(
    archive: zipfile.ZipFile, name: str, limit: ReadOptions, expected: tuple[int, ...] | None = None
) -> Any:
    """Check a member's size, and then read it to its end, which checks its CRC."""
    member = archive.getinfo(f"{name}.npy")
    with archive.open(member) as stream:
        np.lib.format.read_magic(stream)
        shape, _, dtype = np.lib.format.read_array_header_1_0(stream)
        if math.prod(shape) * dtype.itemsize != member.file_size - stream.tell():
            raise ValueError(f"{name} does not have the size that it states")
        if expected not in (None, shape):
            raise ValueError(f"{name} does not fit its other arrays")
        try:  # text counts by its bytes; a small limit is meant for the data, and not for the rest
            cells = math.prod(shape) * max(dtype.itemsize // 8, 1)
            limit.check_size(*(shape if name == "y" else [cells * (cells > _SMALL)]))
        except ValueError as error:
            raise _Refusal(str(error).replace("--max-cells", "max_cells")) from None
        stream.seek(0)
        return np.lib.format.read_array(stream, allow_pickle=False)


def _opened(archive: zipfile.ZipFile, limit: ReadOptions) -> Any:
    header = json.loads(str(_array(archive, "header", limit)))
    newest = {FORMAT: _NEWEST, _MODEL_FORMAT: _MODEL_VERSION}.get(header["format"])
    if newest is None or header["version"] < 1:
        raise ValueError("its header names another format")
    if header["version"] > newest:
        raise _Refusal(
            f"it has format version {header['version']}, and this release reads up to version "
            f"{newest}: upgrade tv2dpath"
        )
    if header["format"] == FORMAT:
        return _result(archive, header, limit)
    from .models import unpacked

    return unpacked(header, lambda name, shape=None: _array(archive, name, limit, shape))


def _result(
    archive: zipfile.ZipFile, header: dict[str, Any], limit: ReadOptions
) -> Fit | Path | Selection | Blocks:
    def optional(name: str) -> Any:
        return _array(archive, name, limit) if name in header["optional"] else None

    fits = _array(archive, "fits", limit)
    if fits.ndim != 2 or len(fits) == 0 or fits.shape[1] != (7 if header["version"] == 1 else 12):
        raise ValueError(f"its fits have the shape {fits.shape}")
    if header["version"] == 1:
        header.update(family="gaussian", loss={}, penalty="mixed", noise=None)
        fits = np.column_stack([fits, np.tile([0, 0, 0, 0, np.nan], (len(fits), 1))])
    y = _array(archive, "y", limit)
    for name, value in header["loss"].items():
        if value is None:
            header["loss"][name] = _array(archive, f"loss_{name}", limit, y.shape)
    loss = loss_class(header["family"])(**header["loss"])
    tables = {"weights": optional("weights"), loss.size_argument: optional("sizes")}
    tables |= {name: optional(name) for name in ("penalty_factors", "offset")}
    model = {"family": loss.name, "sigma": 1.0, **loss.parameters}
    model |= {name: header[name] for name in ("monotone", "along", "wrap") if name in header}
    options = Options.checked(model | {"spacing": tuple(map(optional, _POSITIONS))})
    plain = checked_data(y, tables, options, to_fit=False, as_saved=True)
    labels = header["labels"] and Labels(*map(decode_index, header["labels"]))
    if labels and tuple(map(len, labels)) != plain.shape:
        raise ValueError("its labels do not match its data")
    if (is_series := bool(header.get("series"))) and plain.shape[1] != 1:
        raise ValueError("its series has more than one column")
    data = replace(plain, labels=labels, loss=loss, is_series=is_series)
    settings = Settings(
        bool(header["standardize"]), float(header["tol"]), str(header["solver"]), options.along
    )
    parts = (_coefficients(archive, part, len(fits), data.y.size, limit) for part in _PARTS)
    points = [_point(*each) for each in zip(fits.tolist(), *parts, strict=True)]
    points = [
        point._replace(monotone=data.structure.monotone, offset=data.offset) for point in points
    ]
    for index, engine in enumerate(header.get("engines", ())):
        points[index] = points[index]._replace(engine=str(engine))
    if header.get("terms"):
        data = replace(
            data, terms=(terms := _loaded_terms(archive, header["terms"], y.shape, limit))
        )
        estimates = _array(archive, "term_estimates", limit, (len(fits), len(terms.owners)))
        shape = len(fits), len(terms.factors)
        df, ridges = (_array(archive, f"factor_{name}", limit, shape) for name in ("df", "lambdas"))
        for index, point in enumerate(points):
            penalty = point.penalty._replace(ridges=tuple(ridges[index].tolist()))
            points[index] = point._replace(
                penalty=penalty, terms=Effects(terms, estimates[index], df[index])
            )
    if header["kind"] == "blocks":
        edges, measures, deviances = (
            _array(archive, f"block_{name}", limit) for name in _BLOCK_ARRAYS
        )
        if edges.shape != (len(measures), 4, 3) or len(deviances) <= len(measures):
            raise ValueError("its blocks do not match one another")
        starts, stops = edges[:, ::2, 0], edges[:, 1::2, 0]
        inside = (edges >= 0).all() and (edges <= np.repeat(y.shape, 2)[:, None]).all()
        if (
            edges.dtype.kind != "i"
            or measures.shape[1:] != (3,)
            or not (inside and (starts < stops).all())
        ):
            raise ValueError("its blocks do not fit its data")
        sigma, price, effects, complete = (header[name] for name in _BLOCK_FACTS)
        return Blocks(data, points[0], sigma, price, effects, complete, edges, measures, deviances)
    last = Fit(data, settings, points[-1])
    if header["kind"] != "selection":
        results: dict[str, Fit | Path] = {"fit": last, "path": Path(data, settings, tuple(points))}
        return results[header["kind"]]
    path = Path(data, settings, tuple(points[:-1]))
    scores = {name: _array(archive, f"score_{name}", limit) for name in header["scores"]}
    shapes = {column.shape for column in scores.values()}
    if shapes != {(len(scores["on_path"]) if "on_path" in scores else len(path),)}:
        raise ValueError("its scores do not match its fits")
    folds = optional("folds")
    noise = header["noise"] and Noise(**header["noise"], **header.get("sigma_from", {}))
    if noise and noise.correlations:
        down, across = noise.correlations
        noise = replace(noise, correlations=(Correlation(*down), Correlation(*across)))
    return Selection(
        header["method"], last, path, header["sigma"], scores, folds, header["penalty"], noise
    )


def _coefficients(
    archive: zipfile.ZipFile, part: str, fits: int, cells: int, limit: ReadOptions
) -> list[Coefficients]:
    counts = _array(archive, f"{part}_count", limit, (fits,))
    if counts.min() < 0 or counts.max() > cells:
        raise ValueError(f"its {part} do not fit its data")
    ends = np.cumsum(counts)
    flat, values = (_array(archive, f"{part}_{x}", limit, (ends[-1],)) for x in ("index", "value"))
    flat, values = flat.astype(np.int64, casting="safe", copy=False), np.asarray(values, np.float64)
    pieces = list(map(Coefficients, np.split(flat, ends[:-1]), np.split(values, ends[:-1])))
    # The compiled kernels do not check bounds, so these indices must be checked here.
    ordered = all((np.diff(piece.flat) > 0).all() for piece in pieces)
    inside = flat.min(initial=0) >= 0 and flat.max(initial=0) < cells
    if not (ordered and inside and np.isfinite(values).all()):
        raise ValueError(f"its {part} do not fit its data")
    return pieces
