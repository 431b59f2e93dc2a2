"""The commands and their options. Nothing heavy is imported here, so that --help is quick."""

import argparse
from typing import Any, NoReturn

from .._files.options import FOLDS
from .._model.options import FLAGS, POSITIONS, Options
from .._version import __version__

_TERMS = {
    "covariate": "numbers with one coefficient: a column of a long input, or a file; repeatable",
    "factor": f"labels with an effect each: a column, a file or {', '.join(POSITIONS)}; repeatable",
}
_UNSEEN = "warn, raise or ignore, where predict meets a level that the fit never saw"


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"tv2dpath: error: {message} (see {self.prog} --help)\n")


def sizes(text: str) -> list[int]:
    if ":" not in text:
        return [int(part) for part in text.split(",")]
    first, last, step = map(int, text.split(":"))
    return list(range(first, last + 1, step))


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="tv2dpath", description="Two-dimensional total variation denoising.")
    parser.add_argument("--version", action="version", version=f"tv2dpath {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        # Abbreviations would break scripts when a later release adds an option.
        sub = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        sub.add_argument("--json", action="store_true", help="print the results as JSON")
        return sub

    denoise = command("denoise", "denoise images or tables, choosing the lambdas")
    denoise.add_argument("inputs", nargs="+", metavar="IN")
    add = denoise.add_argument
    add("-o", "--output", required=True, metavar="OUT", help="a file, or a folder for several")
    _add_options(denoise, "rule")
    _add_options(denoise, "path")
    add("--write-changes", metavar="FILE", help="write the jumps and the changes of slope")
    add("--holes", choices=("fill", "keep"), default="fill", help="missing cells (default: fill)")
    add("--expected", action="store_true", help="write expected counts, and not rates")
    add(
        "--intervals",
        action="store_true",
        help="also write intervals: as columns, or as OUT_low and OUT_high",
    )
    add("--level", type=float, help="the intervals' coverage probability (default: 0.95)")
    add("--prediction", action="store_true", help="make the intervals cover new observations")
    add(
        "--term-tables",
        metavar="NAMES",
        help="means, differences, covariance or factors, as files beside that of --write-terms",
    )
    add("--reference", metavar="LEVEL", help="the baseline for differences (default: all pairs)")
    add("--figure", metavar="FILE", help="draw the data, the fit and the residuals")
    add("--save", metavar="FILE.npz", help="save the result for tv2dpath.load")

    path = command("path", "fit a path of lambdas and list it")
    _add_single_input(path, "write the table")
    path.add_argument("--write-entries", metavar="FILE", help="the knots in order of entry")
    path.add_argument("--write-coef", metavar="FILE", help="each fit's knots, as a long table")
    path.add_argument("--figure", metavar="FILE", help="draw the knots' values against lambda")
    path.add_argument("--save", metavar="FILE.npz", help="save the path for tv2dpath.load")

    compare = command("compare", "list what every rule for lambda chooses")
    _add_single_input(compare, "write the table")
    compare.add_argument(
        "--truth", metavar="FILE", help="the clean image, for errors and an oracle"
    )
    compare.add_argument("--report", metavar="FILE.html", help="write a self-contained page")

    for sub in (path, compare):
        _add_options(sub, "path")
        sub.add_argument(
            "--lam",
            type=float,
            help="lam's fixed value when --along varies another lambda (default: 0)",
        )

    blocks = command("blocks", "describe the data by a few rectangles")
    _add_single_input(blocks, "write the blocks")
    add = blocks.add_argument
    add("--effects", action="store_true", help="give each row and column a free effect")
    add("--n-blocks", type=int, metavar="K", help="find this many (default: choose)")
    add("--figure", metavar="FILE", help="draw the blocks over the data")
    add("--save", metavar="FILE.npz", help="save the result for tv2dpath.load")

    for sub in (denoise, blocks):
        for part in ("effects", "residuals", "knots", "terms")[: 4 if sub is denoise else 2]:
            sub.add_argument(f"--write-{part}", metavar="FILE", help=f"write the {part} as a table")
    for sub in (denoise, path, compare, blocks):
        _add_options(fitting := sub.add_argument_group("the model"), "model")
        fitting.add_argument(
            "--weights", metavar="FILE", help="inverse variances, laid out like the input"
        )
        for name, family in (("exposure", "poisson"), ("trials", "binomial")):
            summary = f"for {family} counts: a file, a column of a long input, or a number"
            fitting.add_argument(f"--{name}", metavar="SOURCE", help=summary)
        summary = "a known part of the predictor, on the link's scale: a file, a column or a number"
        fitting.add_argument("--offset", metavar="SOURCE", help=summary)
        summary = "take a single row or column as a series, so that --lam is on its jumps"
        fitting.add_argument("--series", action="store_true", help=summary)
        if sub is not blocks:
            for name, summary in _TERMS.items():
                fitting.add_argument(
                    f"--{name}", action="append", metavar="[NAME=]SOURCE", help=summary
                )
            _add_options(fitting := sub.add_argument_group("fitting"), "fitting")
            summary = "a penalty factor per knot: a table one row and column smaller than the input"
            fitting.add_argument("--penalty-factors", metavar="FILE", help=summary)
        if sub in (denoise, compare):
            _add_options(sub.add_argument_group("choosing the lambdas"), "choosing")
        _add_reading(sub.add_argument_group("reading the input"))

    _add_model(command("model", "fit a readable model of many features to rows of observations"))
    _add_predict(command("predict", "apply a saved model to new rows"))

    add = command(
        "compile", "compile every solver now, as for a container or a cluster"
    ).add_argument
    add("--jobs", type=int, help="processes at a time (default: one per core)")

    add = command("simulate", "run the paper's study of the error against the size").add_argument
    add(
        "-o",
        "--output",
        default="study",
        metavar="FOLDER",
        help="the folder for results; a study already there is resumed (default: study)",
    )
    add("--rules", default="simulation", help=f"separated by commas: {FLAGS['method'].help}")
    add("--sizes", type=sizes, help="A,B,... or FIRST:LAST:STEP (4:200:4)")
    add("--repeats", type=int, default=40, help="repeats per size (default: 40)")
    add(
        "--image",
        default="square",
        help="square, checkerboard, blocks, disk, portrait, camera, or a file",
    )
    add("--sigma", type=float, default=1.0, help="the noise level (default: 1)")
    add("--slope-from", type=int, metavar="SIDE", help="the smallest side used to fit the slope")
    add("--standardize", action="store_true", help="scale each knot's penalty, as glmnet does")
    add("--seed", type=int, default=0, help="the random seed (default: 0)")
    add("--jobs", type=int, help="tasks at a time (default: one per core)")
    return parser


def _add_model(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("input", metavar="IN")
    summary = "write the tables: as a workbook (.xlsx), as .sql or as .json; repeatable"
    add("-o", "--output", action="append", metavar="FILE", help=summary)
    add("--dialect", choices=("standard", "sqlite"), default="standard", help="the SQL dialect")
    add("--report", metavar="FILE.html", help="write a self-contained page")
    add("--figure", metavar="FILE", help="draw the leading terms")
    add("--save", metavar="FILE.npz", help="save the model for tv2dpath predict and tv2dpath.load")
    add("--no-rows", dest="rows", action="store_false", help="save it without its training rows")
    add("--details", action="store_true", help="add totals and standard errors to the workbook")
    add("--scorecard", metavar="FILE", help="write a classifier's points for each band")
    add(
        "--sizes",
        metavar="FILE",
        help="write the held-out score by number of knots, as a table or a figure",
    )
    _add_points(add)
    add = parser.add_mutually_exclusive_group().add_argument
    add(
        "--holdout", type=float, metavar="SHARE", help="set rows aside, and judge the model on them"
    )
    add("--test", metavar="FILE", help="judge the model on the rows of this file")
    add = parser.add_argument_group("the columns").add_argument
    add("--target", metavar="COLUMN", help="numbers or labels; or give --time and --event")
    add("--time", metavar="COLUMN", help="the time of the event, or of censoring")
    add("--event", metavar="COLUMN", help="1 for an event, and 0 for a censored row")
    add("--start", metavar="COLUMN", help="the time of a late entry")
    add("--strata", metavar="COLUMN", help="strata, each with its own baseline hazard")
    add("--exposure", metavar="COLUMN", help="the exposure of poisson counts or tweedie amounts")
    add("--trials", metavar="COLUMN", help="the number of trials of binomial counts")
    add("--weights", metavar="COLUMN", help="inverse variances")
    add("--offset", metavar="COLUMN", help="a known part of the predictor, on the link's scale")
    add(
        "--groups",
        metavar="COLUMN",
        help="groups of rows, such as patients, that folds keep together",
    )
    add(
        "--positive",
        metavar="LABEL",
        help="the label whose odds are modelled (default: the last in order)",
    )
    for name, form, summary in (
        ("features", "COLUMNS", "use only these (default: all others that have a heading)"),
        ("exclude", "COLUMNS", "leave these out"),
        ("categories", "COLUMNS", "numbers that are only labels"),
        ("ordered", "NAME=LOW,...,HIGH", "a category's levels in order; repeatable"),
        ("special", "NAME=CODE,...", "codes with an effect of their own, such as -9; repeatable"),
    ):
        add(f"--{name}", action="append", metavar=form, help=summary)
    add = parser.add_argument_group("the model").add_argument
    add(
        "--family",
        help="gaussian (the default for numbers), poisson, binomial, tweedie, gamma, huber, "
        "multinomial",
    )
    add("--power", type=float, metavar="P", help=FLAGS["power"].help)
    summary = "steps (the default), line, bends or auto: for all features, or as NAME=SHAPE"
    add("--shapes", action="append", help=f"{summary}; repeatable")
    summary = "multiply the penalty of a feature or a pair A:B; 0 removes it; repeatable"
    add("--penalty-factors", action="append", metavar="NAME=NUMBER", help=summary)
    add("--pairs", default="auto", help="auto (the default), the most to keep, or A:B,C:D")
    add("--bins", action="append", help="N, NAME=N or NAME=CUT,CUT,...; repeatable")
    add("--monotone", action="append", metavar="NAME=SIGN", help="1 never falls, -1 never rises")
    add("--method", help="the rule for lambda: sure (the default), bic, cv or cv_1se")
    add("--folds", dest="cv", type=int, metavar="K", help="cross-validate with this many folds")
    add("--lam", type=float, help="use this lambda")
    add("--sigma", type=float, help="the noise level, if it is known")
    summary = "give every knot the same penalty, as the paper does"
    add("--no-standardize", dest="standardize", action="store_false", help=summary)
    add("--tol", type=float, help=f"{FLAGS['tol'].help} (default: {Options.tol})")
    add("--jobs", dest="n_jobs", type=int, metavar="N", help="folds to fit in parallel")
    add("--seed", dest="random_state", type=int, metavar="N", help="the random seed (default: 0)")
    add("--unseen", help=f"{_UNSEEN} (default: warn)")
    add = parser.add_argument_group("a short model").add_argument
    add("--max-knots", type=int, metavar="N", help="the most knots")
    add("--max-terms", type=int, metavar="N", help="the most features and pairs")
    add("--max-bands", type=int, metavar="N", help="the most bands of a feature")
    add("--min-share", type=float, metavar="SHARE", help="the least share of the weight in a band")
    summary = "refit the chosen knots unpenalised (default: cross-validated for a short model)"
    add("--relax", action=argparse.BooleanOptionalAction, help=summary)
    summary = "the bands whose effect is 0: largest, or NAME=VALUE; repeatable"
    add("--base", action="append", help=summary)
    _add_reading_cells(parser.add_argument_group("reading the input"), has_columns=True)


def _add_points(add: Any) -> None:
    add("--points", type=float, help="the scorecard's total at --odds (default: 600)")
    add("--odds", type=float, help="the odds against the modelled label at --points (default: 50)")
    add("--doubling", type=float, help="the points that double those odds (default: 20)")


def _add_predict(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("model", metavar="MODEL.npz")
    add("input", metavar="IN")
    add("-o", "--output", required=True, metavar="FILE", help="the rows, with their predictions")
    add("--exposure", "--trials", metavar="COLUMN", help="add the expected counts or amounts")
    add("--offset", metavar="COLUMN", help="the offset column (default: the one used in the fit)")
    add("--intervals", action="store_true", help="add low and high, for the rate or the mean")
    add("--level", type=float, help="the intervals' coverage probability (default: 0.95)")
    add("--prediction", action="store_true", help="make the intervals cover new observations")
    add("--explain", action="store_true", help="add each term's part of the linear predictor")
    add("--unseen", help=f"{_UNSEEN} (default: the model's)")
    add("--times", metavar="T,T,...", help="add the survival probability at each of these times")
    add("--strata", metavar="COLUMN", help="the strata column (default: the one used in the fit)")
    add("--score", action="store_true", help="add the total of a classifier's scorecard")
    _add_points(add)
    add(
        "--reasons",
        type=int,
        metavar="N",
        help="add the features that raise a classifier's odds most",
    )
    _add_reading_cells(parser.add_argument_group("reading the input"), has_columns=True)


def flags_of(command: str) -> dict[str, argparse.Action]:
    commands: Any = build_parser()._actions[-1].choices
    return {flag: action for action in commands[command]._actions for flag in action.option_strings}


def _add_single_input(parser: argparse.ArgumentParser, output: str) -> None:
    parser.add_argument("input", metavar="IN")
    parser.add_argument(
        "-o", "--output", metavar="FILE", help=f"{output} as CSV, TSV, xlsx or Parquet"
    )
    parser.add_argument("--channel", type=int, help="a colour, from 0 (default: their mean)")


def _add_options(parser: Any, group: str) -> None:
    """Add a group's flags. A flag that is not given is None, so the option keeps its default."""
    for name, flag in FLAGS.items():
        if flag.group == group:
            default = getattr(Options, name)
            kind: dict[str, Any] = {"type": flag.parse, "metavar": flag.metavar}
            if default is False:
                kind = {"action": "store_true"}
            has_default = default is not None and default is not False
            summary = f"{flag.help} (default: {default})" if has_default else flag.help
            spelling = "--" + (flag.name or name).replace("_", "-")
            parser.add_argument(spelling, dest=name, help=summary, **kind)


def _add_reading(group: Any) -> None:
    add = group.add_argument
    add("--long", metavar="ROW,COL,VALUE", help="a long table's columns, by name or number from 1")
    add("--wide", action="store_true", help="the table is not a long one")
    add(
        "--absent", type=float, metavar="VALUE", help="for pairs that a long table lacks, such as 0"
    )
    add("--variable", metavar="NAME", help="a NetCDF file's variable, or GROUP/NAME")
    add(
        "--no-valid-range",
        dest="valid_range",
        action="store_false",
        default=None,
        help="keep the values outside a NetCDF variable's valid range",
    )
    add("--fold", metavar="ROW,COL", help=f"lay out a dated series: {'; '.join(FOLDS)}")
    add("--gaps", help="where regular labels skip some: fill them as missing, or keep the gap")
    add("--header", action=argparse.BooleanOptionalAction, help="the first row holds labels")
    add("--labels", metavar="COLUMNS", help="the label columns of a wide table, or none")
    add("--columns", metavar="COLUMNS", help="a wide table's value columns, such as A,B or Jan:Dec")
    add("--page", type=int, metavar="N", help="an image's page, from 0")
    _add_reading_cells(group)


def _add_reading_cells(group: Any, has_columns: bool = False) -> None:
    """The options that do not depend on a table's layout."""
    add, summary = group.add_argument, "keep one group of rows; repeatable"
    add("--where", action="append", metavar="COLUMN=VALUE", help=summary)
    summary = "further marks for a missing value: --missing=-999,x"
    summary += ", or for one column --missing age=99; repeatable" * has_columns
    add("--missing", action="append" if has_columns else "store", metavar="MARKS", help=summary)
    add("--sep", help="the separator: a character, tab or space")
    add("--decimal", metavar="MARK", help="the decimal mark: . or ,")
    add("--encoding", help="the text encoding, such as cp1250")
    add("--dates", metavar="ORDER", help="dmy or mdy, for labels such as 01/02/2024")
    add("--skip", type=int, metavar="N", help="lines to ignore at the top")
    add("--sheet", metavar="NAME", help="a workbook's sheet")
    add("--max-cells", type=int, metavar="N", help="the most cells to read (default: 67108864)")
