"""``tv2dpath denoise``."""

import os
from argparse import Namespace
from pathlib import Path
from typing import Any

from .._files import write
from .._files.content import Picture, Table
from .._inference.intervals import Intervals, check_possible, intervals
from .._model.options import Options
from .._path.convergence import emit
from .._results.fits import Fit
from .._results.summary import term_facts
from .._selection.results import Selection
from .._selection.select import fit_of, solve_each
from .._solvers.progress import show_progress
from . import inputs, outputs, term_tables
from .console import EXPECTED, complain, describe_error, print_json, say

_MANY_KNOTS = 0.25  # knots per cell; a block needs four, so a fit with more is not blocks


def run(arguments: Namespace) -> int:
    files, folder = arguments.inputs, Path(arguments.output)
    if len(files) > 1 and any(file for file, _ in outputs.extras(arguments)):
        raise ValueError("--figure, --save and the --write options take one input")
    options = inputs.fit_options(arguments)
    if arguments.write_terms and not (arguments.factor or arguments.covariate):
        raise ValueError("--write-terms needs --factor or --covariate")
    if (arguments.prediction or arguments.level is not None) and not arguments.intervals:
        raise ValueError("--level and --prediction need --intervals")
    if arguments.level is not None and not 0 < arguments.level < 1:
        raise ValueError(f"--level must lie between 0 and 1, such as 0.95, not {arguments.level}")
    if len(files) == 1 and not (folder.is_dir() or arguments.output.endswith(("/", os.sep))):
        report = _denoise(files[0], arguments.output, options, arguments)
        if arguments.json:
            print_json(report)
        return 0
    if folder.is_file() or (folder.suffix.lower() in write.SUFFIXES and not folder.is_dir()):
        raise ValueError(f"with several inputs, -o must name a folder, not {folder}")
    folder.mkdir(parents=True, exist_ok=True)
    reports = []
    sources: dict[str, str] = {}
    for file in files:
        name = Path(file).name
        output = str(
            folder / (name if Path(name).suffix.lower() in write.SUFFIXES else f"{name}.csv")
        )
        try:
            if output in sources:
                raise ValueError(f"{file}: {output} is already the output of {sources[output]}")
            reports.append(_denoise(file, output, options, arguments))
            sources[output] = file
        except EXPECTED as error:
            complain(error)
            reports.append({"input": file, "error": describe_error(error)})
    if arguments.json:
        print_json(reports)
    return int(len(sources) < len(files))


def _denoise(file: str, output: str, options: Options, arguments: Namespace) -> dict[str, Any]:
    extras = outputs.extras(arguments)
    extras += [(name, outputs.TABLES) for name in term_tables.files(arguments).values()]
    outputs.check(
        [(output, write.SUFFIXES), *extras], [*arguments.inputs, *inputs.sources(arguments)]
    )
    content = inputs.read_input(file, arguments, keep_others=True)
    try:
        write.check_format(content, output, arguments.holes == "keep")
        planes: list[Any] = content.planes()
        if len(planes) > 1 and any(extra and extra != arguments.figure for extra, _ in extras):
            raise ValueError(
                "--save and the --write options take a table or a grey image with one page"
            )
        if isinstance(content, Table):
            planes = [content.to_frame()]
        data = inputs.data_of(planes, content, options, arguments)
        if arguments.intervals:
            check_possible(data[0].shape, any(options.fixed.smooth), options.noise == "correlated")
            beside = [(name, write.SUFFIXES) for name in _end_files(content, output).values()]
            outputs.check([*beside, *extras], [*arguments.inputs, *inputs.sources(arguments)])
        report = inputs.announce(file, content, arguments.json)
        with show_progress(Path(file).name):
            results, warned = solve_each(data, options, fill=arguments.holes != "keep")
            asked = inputs.given(arguments, "level", "prediction") | {"sigma": options.sigma}
            bands = [intervals(result, **asked) for result in results if arguments.intervals]
    except (ValueError, TypeError) as error:
        raise ValueError(f"{file}: {error}") from error
    emit(warned)
    fits = [fit_of(result) for result in results]
    notes = _write_images(content, fits, bands, output, arguments)
    summaries = [_summary(result, options) for result in results]
    crowded = any(chosen.n_knots > _MANY_KNOTS * chosen._data.n_observed for chosen in fits)
    if (
        crowded
        and arguments.penalty is None
        and options.lam is None
        and options.fixed.is_lasso
        and options.along == "lam"
    ):
        notes.append("this fit has knots nearly everywhere, so try --penalty auto")
    if not arguments.json:
        for index, summary in enumerate(summaries):
            line = _series_line(summary) if fits[index]._data.is_series else _line(summary)
            say(f"  {_plane_name(content, index)}{line}")
            for kind, text in term_facts(fits[index]._point):
                say(f"    {kind.lower()} {text}")
        say(f"wrote {output}" + "".join(f"; {note}" for note in notes))
    outputs.write_extras(results[0], fits[0], content, arguments)
    if arguments.write_terms:
        term_tables.write(results[0], bands[0] if bands else None, arguments)
    if arguments.figure:
        outputs.write_figure(_figure(fits), arguments.figure)
    report["notes"] += notes
    return {
        **report,
        "output": output,
        **(summaries[0] if len(fits) == 1 else {}),
        "fits": summaries,
    }


def _end_files(content: Picture | Table, output: str) -> dict[str, str]:
    """The files for the intervals' ends, unless the output has room for them as columns."""
    path = Path(output)
    if isinstance(content, Table) and content.long_names and path.suffix.lower() in outputs.TABLES:
        return {}
    return {end: str(path.with_stem(f"{path.stem}_{end}")) for end in ("low", "high")}


def _write_images(
    content: Picture | Table,
    fits: list[Fit],
    bands: list[Intervals],
    output: str,
    arguments: Namespace,
) -> list[str]:
    """Write the fit and its intervals, and return notes for the user."""

    def as_asked(results: list[Any], part: str) -> list[Any]:
        images = []
        for fit, result in zip(fits, results, strict=True):
            data, image = fit._data, getattr(result, part).reshape(fit._data.shape)
            image = image * data.sizes if arguments.expected and data.sizes is not None else image
            image = data.unfilled(image) if arguments.holes == "keep" else image
            images.append(content.like_a_plane(image))
        return images

    ends = {end: as_asked(bands, end) for end in ("low", "high") if bands}
    files = _end_files(content, output) if bands else {}
    columns = {end: images[0] for end, images in ends.items() if not files}
    notes = write.write_like(content, as_asked(fits, "image"), output, columns)
    for end, file in files.items():
        write.write_like(content, ends[end], file)
    return [*notes, f"the intervals are in {' and '.join(files.values())}"] if files else notes


def _summary(result: Fit | Selection, options: Options) -> dict[str, Any]:
    chosen = fit_of(result)
    if isinstance(result, Selection):
        method, sigma, penalty = result.method, result.sigma, result.penalty
    else:
        method, sigma = "fixed", chosen._data.noise(options).sigma
        penalty = (
            "smooth" if any(chosen.lam_smooth) else "edges" if any(chosen.lam_edges) else "mixed"
        )
    names = (
        "lam",
        "lam_rows",
        "lam_cols",
        "gamma",
        "n_knots",
        "gap",
        "converged",
        "family",
        "deviance",
        "lam_edges",
        "lam_smooth",
        "engine",
        "lam_factors",
    )
    return {
        "method": method,
        "sigma": sigma,
        "penalty": penalty,
        "checks": inputs.checks_of(result) if isinstance(result, Selection) else [],
        **{name: getattr(chosen, name) for name in names},
    }


def _line(summary: dict[str, Any]) -> str:
    line = "" if summary["family"] == Options.family else "{family}, "
    line += "{method}: sigma {sigma:.4g}, lam {lam:.4g}, "
    if (penalty := summary["penalty"]) == "mixed":
        line += "lam_rows {lam_rows:.4g}, lam_cols {lam_cols:.4g}"
    else:
        line += "lam_{} {:.4g} down and {:.4g} across".format(penalty, *summary[f"lam_{penalty}"])
    if summary["gamma"] != 1:
        line += ", gamma {gamma:g}"
    line += ", {n_knots} knots, gap {gap:.1e}"
    return line.format(**summary) + ("" if summary["converged"] else " (not converged)")


def _series_line(summary: dict[str, Any]) -> str:
    parts = [] if summary["family"] == Options.family else [summary["family"]]
    parts.append("{method}: sigma {sigma:.4g}".format(**summary))
    lambdas = {"lam": summary["lam"], **{n: summary[n][0] for n in ("lam_edges", "lam_smooth")}}
    parts += [f"{name} {lam:.4g}" for name, lam in lambdas.items() if lam]
    parts.append("{n_knots} changes, gap {gap:.1e}".format(**summary))
    return ", ".join(parts) + ("" if summary["converged"] else " (not converged)")


def _plane_name(content: Picture | Table, index: int) -> str:
    if isinstance(content, Table):
        return ""
    page, colour = divmod(index, content.n_colours)
    name = f"page {page}, " if len(content.pixels) > 1 else ""
    return f"{name}channel {colour}, " if content.n_colours > 1 else name


def _figure(fits: list[Fit]) -> Any:
    """A figure with a row of panels for each of the first few planes."""
    import matplotlib.pyplot as plt

    from .. import plot

    if len(fits) == 1:
        return plot.fit(fits[0])
    count = min(len(fits), 6)
    figure, axes = plt.subplots(count, 3, figsize=(12.6, 3.7 * count), layout="constrained")
    for chosen, row in zip(fits, axes, strict=False):
        plot.fit(chosen, ax=row)
    return figure
