"""``tv2dpath path``."""

from argparse import Namespace

from .._files.archive import save
from .._files.read import read_content
from .._path.fitting import fit_path
from .._solvers.progress import show_progress
from . import inputs
from .console import as_text, print_json


def run(arguments: Namespace) -> int:
    outputs = [
        (arguments.output, inputs.TABLES),
        (arguments.figure, inputs.FIGURES),
        (arguments.save, (".npz",)),
    ]
    inputs.check_outputs(outputs, [arguments.input, arguments.weights])
    content = read_content(arguments.input, inputs.read_options(arguments))
    y = inputs.one_plane(content, arguments.channel)
    weights = inputs.companion(arguments.weights, content, arguments)
    report = inputs.announce(arguments.input, content, arguments.json)
    total = len(arguments.lambdas) if arguments.lambdas else arguments.n_lambdas or 50
    with show_progress("path", total=total):
        path = fit_path(
            y, weights=weights, **inputs.given(arguments, *inputs.FITTING, *inputs.GRID)
        )
    table = path.to_frame()
    if arguments.output:
        inputs.write_table(table, arguments.output)
    if arguments.save:
        save(path, arguments.save)
    if arguments.figure:
        from .. import plot

        inputs.write_figure(plot.path(path), arguments.figure)
    if arguments.json:
        print_json({**report, "path": table.to_dict("records")})
    else:
        print(as_text(table).to_string(index=False))
    return 0
