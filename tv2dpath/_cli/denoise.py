"""``tv2dpath denoise``."""

import os
from argparse import Namespace
from pathlib import Path
from typing import Any

from .._files import write
from .._files.content import Picture, Table
from .._model.options import Options
from .._path.convergence import emit
from .._path.results import Fit
from .._path.summary import term_facts
from .._selection.results import Selection
from .._selection.select import fit_of, solve_each
from .._solvers.progress import show_progress
from . import inputs, outputs
from .console import EXPECTED, complain, describe_error, print_json, say

_MANY_KNOTS = 0.25  # to a cell; a block costs four, so such a fit is not made of blocks


def run(arguments: Namespace) -> int:
    files, folder = arguments.inputs, Path(arguments.output)
    if len(files) > 1 and any(file for file, _ in outputs.extras(arguments)):
        raise ValueError("--figure, --save and the --write options take one input")
    options = inputs.fit_options(arguments)
    if arguments.write_terms and not (arguments.factor or arguments.covariate):
        raise ValueError("--write-terms needs --factor or --covariate")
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
        report = inputs.announce(file, content, arguments.json)
        with show_progress(Path(file).name):
            results, warned = solve_each(data, options, fill=arguments.holes != "keep")
    except (ValueError, TypeError) as error:
        raise ValueError(f"{file}: {error}") from error
    emit(warned)
    fits = [fit_of(result) for result in results]
    images = [chosen.expected if arguments.expected else chosen.image for chosen in fits]
    if arguments.holes == "keep":
        images = [chosen._data.unfilled(image) for chosen, image in zip(fits, images, strict=True)]
    notes = write.write_like(content, images, output)
    summaries = [_summary(result, options) for result in results]
    crowded = any(chosen.n_knots > _MANY_KNOTS * chosen._data.n_observed for chosen in fits)
    if crowded and arguments.penalty is None and options.lam is None and options.fixed.is_lasso:
        notes.append("this fit has knots nearly everywhere, so try --penalty auto")
    if not arguments.json:
        for index, summary in enumerate(summaries):
            say(f"  {_plane_name(content, index)}{_line(summary)}")
            for kind, text in term_facts(fits[index]._point):
                say(f"    {kind.lower()} {text}")
        say(f"wrote {output}" + "".join(f"; {note}" for note in notes))
    outputs.write_extras(results[0], fits[0], content, arguments)
    if arguments.write_terms:
        outputs.write_table(fits[0].terms().reset_index(), arguments.write_terms)
    if arguments.figure:
        outputs.write_figure(_figure(fits), arguments.figure)
    report["notes"] += notes
    return {
        **report,
        "output": output,
        **(summaries[0] if len(fits) == 1 else {}),
        "fits": summaries,
    }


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
    line += ", gamma {gamma:g}" * (summary["gamma"] != 1) + ", {n_knots} knots, gap {gap:.1e}"
    return line.format(**summary) + " (not converged)" * (not summary["converged"])


def _plane_name(content: Picture | Table, index: int) -> str:
    if isinstance(content, Table):
        return ""
    page, colour = divmod(index, content.n_colours)
    return f"page {page}, " * (len(content.pixels) > 1) + f"channel {colour}, " * (
        content.n_colours > 1
    )


def _figure(fits: list[Fit]) -> Any:
    """A row of panels for each of the first few planes."""
    import matplotlib.pyplot as plt

    from .. import plot

    if len(fits) == 1:
        return plot.fit(fits[0])
    count = min(len(fits), 6)
    figure, axes = plt.subplots(count, 3, figsize=(12.6, 3.7 * count), layout="constrained")
    for chosen, row in zip(fits, axes, strict=False):
        plot.fit(chosen, ax=row)
    return figure
