"""``tv2dpath path``."""

from argparse import Namespace

from .._files.saved.archive import save
from .._path.convergence import emit
from .._results.fitting import whole_path
from .._solvers.progress import show_progress
from . import inputs, outputs
from .console import as_text, print_json


def run(arguments: Namespace) -> int:
    options = inputs.fit_options(arguments)
    wanted = [
        (arguments.output, outputs.TABLES),
        (arguments.write_entries, outputs.TABLES),
        (arguments.write_coef, outputs.TABLES),
        (arguments.figure, outputs.FIGURES),
        (arguments.save, (".npz",)),
    ]
    outputs.check(wanted, [arguments.input, *inputs.sources(arguments)])
    content, data = inputs.read_plane(options, arguments)
    report = inputs.announce(arguments.input, content, arguments.json)
    total = options.n_lambdas if options.lambdas is None else len(options.lambdas)
    with show_progress("path", total=total):
        path, notes = whole_path(data, options)
    emit(notes)
    table = path.to_frame()
    if arguments.output:
        outputs.write_table(table, arguments.output)
    if arguments.write_entries:
        outputs.write_table(path.entries(), arguments.write_entries)
    if arguments.write_coef:
        import pandas as pd

        knots = pd.concat([fit.knots() for fit in path], keys=path.lambdas, names=[path.along])
        outputs.write_table(knots.reset_index(level=0), arguments.write_coef)
    if arguments.save:
        save(path, arguments.save)
    if arguments.figure:
        from .. import plot

        outputs.write_figure(plot.path(path), arguments.figure)
    if arguments.json:
        print_json({**report, "path": table.to_dict("records")})
    else:
        print(as_text(table).to_string(index=False))
    return 0
