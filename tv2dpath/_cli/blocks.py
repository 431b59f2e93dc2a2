"""``tv2dpath blocks``."""

from argparse import Namespace

from .._blocks.find import blocks_of
from .._path.convergence import emit
from .._solvers.progress import show_progress
from . import inputs, outputs
from .console import print_json, say


def run(arguments: Namespace) -> int:
    options = inputs.fit_options(arguments)
    wanted = [(arguments.output, outputs.TABLES), *outputs.extras(arguments)]
    outputs.check(wanted, [arguments.input, *inputs.sources(arguments)])
    content, data = inputs.read_plane(options, arguments)
    report = inputs.announce(arguments.input, content, arguments.json)
    with show_progress("searching"):
        blocks, notes = blocks_of(data, options, arguments.effects, arguments.n_blocks)
    emit(notes)
    if arguments.output:
        outputs.write_table(blocks.table, arguments.output)
    outputs.write_extras(blocks, blocks, content, arguments)
    if arguments.figure:
        from .. import plot

        outputs.write_figure(plot.blocks(blocks), arguments.figure)
    if arguments.json:
        facts = {name: getattr(blocks, name) for name in ("sigma", "deviance", "complete")}
        print_json({**report, **facts, "blocks": blocks.table.to_dict("records")})
    else:
        for line in blocks.summary().splitlines():
            say(line)
    return 0
