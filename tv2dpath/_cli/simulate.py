"""``tv2dpath simulate``."""

from argparse import Namespace
from pathlib import Path

from .. import plot
from .._files.atomic import check_output
from .._selection.simulate import simulate
from .._solvers.progress import show_progress
from . import inputs, outputs
from .console import as_text, print_json, say


def run(arguments: Namespace) -> int:
    folder = Path(arguments.output)
    folder.mkdir(parents=True, exist_ok=True)
    table, figure, checkpoint = (folder / name for name in ("errors.csv", "rate.png", "runs.jsonl"))
    for file in (table, figure):
        check_output(file)
    with show_progress("simulating"):
        study = simulate(
            arguments.rules.split(","),
            random_state=arguments.seed,
            n_jobs=arguments.jobs,
            checkpoint=checkpoint,
            **inputs.given(
                arguments, "sizes", "repeats", "image", "sigma", "slope_from", "standardize"
            ),
        )
    outputs.write_table(study.summary(), table)
    outputs.write_figure(plot.rate(study), figure)
    slopes = study.slopes().reset_index()
    if arguments.json:
        files = {"table": str(table), "figure": str(figure)}
        print_json({**files, "slope_from": study.slope_from, "slopes": slopes.to_dict("records")})
    else:
        print(as_text(slopes).to_string(index=False))
        say(f"wrote {table} and {figure}; slopes are from side {study.slope_from} on")
    return 0
