"""``tv2dpath simulate``."""

from argparse import Namespace
from pathlib import Path

from .. import datasets, plot
from .._files.atomic import check_output
from .._files.options import ReadOptions
from .._files.read import read_content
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
    chosen = inputs.given(arguments, "sizes", "repeats", "image", "sigma", "slope_from")
    if arguments.image not in datasets.IMAGES and Path(arguments.image).exists():
        chosen["image"] = inputs.one_plane(read_content(arguments.image, ReadOptions()), None)
    with show_progress("simulating"):
        study = simulate(
            arguments.rules.split(","),
            random_state=arguments.seed,
            n_jobs=arguments.jobs,
            checkpoint=checkpoint,
            standardize=arguments.standardize,
            **chosen,
        )
    outputs.write_table(study.summary(), table)
    outputs.write_figure(plot.rate(study), figure)
    slopes = study.slopes().reset_index()
    if arguments.json:
        files = {"table": str(table), "figure": str(figure)}
        print_json({**files, "slope_from": study.slope_from, "slopes": slopes.to_dict("records")})
    elif study.shape is not None:
        print(as_text(study.summary()).to_string(index=False))
        say(f"wrote {table} and {figure}")
    else:
        print(as_text(slopes).to_string(index=False))
        say(f"wrote {table} and {figure}; slopes are from side {study.slope_from} on")
    return 0
