"""``tv2dpath predict``."""

from argparse import Namespace
from typing import Any

import numpy as np
import pandas as pd

from .._additive.basis import Binned
from .._additive.model import AdditiveModel
from .._additive.recipe import UNSEEN
from .._additive.scorecards import Scorecard, reasons_of
from .._additive.survival.model import SurvivalModel
from .._additive.survival.outcomes import strata_of
from .._files.atomic import atomic_write
from .._files.options import MAX_CELLS
from .._files.saved import archive
from .._files.tables.cells import any_number
from .._files.tables.copying import check_room, write_records
from .._files.tables.records import Records
from .._files.tables.remembered import as_levels
from .._files.write import checked_suffix
from .._maths import checks
from . import outputs
from .console import print_json, say
from .model_columns import column_of, read_for
from .model_options import scale_of


def run(arguments: Namespace) -> int:
    outputs.check([(arguments.output, outputs.TABLES)], [arguments.model, arguments.input])
    if (arguments.level is not None or arguments.prediction) and not arguments.intervals:
        raise ValueError("--level and --prediction need --intervals")
    if scale_of(arguments) and not arguments.score:
        raise ValueError("--points, --odds and --doubling need --score")
    model = archive.load(arguments.model, arguments.max_cells or MAX_CELLS)
    if not isinstance(model, AdditiveModel):
        raise ValueError(f"{arguments.model} holds no model: make one with tv2dpath model --save")
    offset = arguments.offset or model.origin.offset
    sizes = dict.fromkeys(filter(None, [arguments.exposure, offset]), "numbers")
    strata = _strata_column(model, arguments)
    sizes |= {strata: "levels"} if strata else {}
    records, frame = read_for(model, arguments.input, arguments, sizes, is_copied=True)
    check_room(records.body, suffix := checked_suffix(arguments.output, outputs.TABLES))
    unseen = checks.one_of(arguments.unseen or model.recipe.unseen, "--unseen", UNSEEN)
    offsets = None if offset is None else column_of(records, offset).to_numpy(float)
    if offsets is not None and (bad := np.isnan(offsets)).any():
        raise ValueError(
            f"the offset {offset} in line {records.body.line(int(bad.argmax()))} is missing"
        )
    rows = model.binned(frame, offsets, "raise" if unseen == "raise" else "ignore")
    notes = [*records.body.sheet.notes, *_strangers(model, frame, rows, unseen == "warn")]
    added = _predictions(model, rows, records, arguments)
    if arguments.times:
        curves = _survival(model, rows, strata and column_of(records, strata), arguments.times)
        past = [name for name, chances in curves.items() if np.isnan(chances).any()]
        notes += [f"the {name} is empty where that lies beyond the follow-up" for name in past]
        added |= curves
    with atomic_write(arguments.output) as stream:
        write_records(stream, suffix, records, added)
    if arguments.json:
        print_json({"input": arguments.input, "rows": len(frame), "notes": notes})
    else:
        names = ", ".join(list(added)[:6]) + f" and {len(added) - 6} more" * (len(added) > 6)
        say(f"wrote {arguments.output}: {len(frame):,} rows, with {names}")
        for note in notes:
            say(f"  note: {note}")
    return 0


def _strata_column(model: AdditiveModel, arguments: Namespace) -> str | None:
    """It is only needed for the curves of a model that has strata."""
    if (arguments.times or arguments.strata) and not isinstance(model, SurvivalModel):
        raise ValueError(
            f"--times and --strata need a survival model, and this one is {model.family.name}"
        )
    if not arguments.times or model.origin.strata is None:
        return None
    if not (name := arguments.strata or model.origin.strata.name):
        raise ValueError("the model was fitted with strata: name their column with --strata")
    return str(name)


def _survival(model: Any, rows: Binned, strata: Any, text: str) -> dict[str, Any]:
    words = [word.strip() for word in text.split(",")]
    times = np.array([any_number(word) for word in words], float)
    if not (times >= 0).all():
        raise ValueError(f"--times takes times that are not negative, such as 1,5, and not {text}")
    known = model.origin.strata
    labels = None if known is None else as_levels(known.tolist(), strata)
    curves = model.survival(rows, strata_of(labels, np.ones(rows.n_rows), known)[0], times)
    return {f"survival to {word}": own for word, own in zip(words, curves.T, strict=True)}


def _strangers(model: AdditiveModel, frame: Any, rows: Binned, with_unseen: bool) -> list[str]:
    """Notes on the values that the fit never saw."""
    notes = []
    for feature, codes in zip(model.features, rows.codes[1:], strict=True):
        if with_unseen and (unseen := codes == feature.n_bins).any():
            first = frame[feature.name][unseen].iloc[0]
            what = "no value" if pd.isna(first) else f"a new level, such as {first!r}"
            notes.append(
                f"{feature.name} has {what} in {unseen.sum():,} row(s), which get the mean effect"
            )
        if feature.axis and (is_value := codes < feature.n_values).any():
            values = feature.axis.scale.numbers(frame[feature.name][is_value], feature.name)
            ends = feature.axis.edges[[0, -1]]
            if beyond := np.count_nonzero((values < ends[0]) | (values > ends[1])):
                is_line = feature.shape == "line"
                what = "where its line goes on" if is_line else "which get the nearest band"
                notes.append(
                    "{} lies outside the fitted range, {} to {}, in {:,} row(s), {}".format(
                        feature.name, *feature.axis.scale.values(ends), beyond, what
                    )
                )
    return notes


def _predictions(
    model: AdditiveModel, rows: Binned, records: Records, arguments: Namespace
) -> dict[str, Any]:
    sizes, mean = None, model.predict(rows)
    added: dict[str, Any] = {"prediction" if model.classes is None else "probability": mean}
    if mean.ndim == 2:
        added = {f"probability of {k}": own for k, own in zip(model.classes, mean.T, strict=True)}
        added["prediction"] = model.classes[mean.argmax(axis=1)]
    elif model.classes is not None:
        added["prediction"] = model.classes[(mean > 0.5).astype(int)]
    if arguments.exposure:
        if model.family.link_name not in ("log", "logit"):
            raise ValueError(
                f"--exposure needs a model of rates or shares, and this one is {model.family.name}"
            )
        sizes = column_of(records, arguments.exposure).to_numpy()
        if (bad := ~(sizes >= 0)).any():
            line = records.body.line(int(bad.argmax()))
            raise ValueError(f"{arguments.exposure} in line {line} is missing or negative")
        added["expected"] = mean * sizes
    if arguments.intervals:
        level = 0.95 if arguments.level is None else arguments.level
        weights = sizes if arguments.prediction else None
        ends = model.predict_interval(rows, level, arguments.prediction, weights)
        added["low"], added["high"] = ends.T
    if isinstance(model, SurvivalModel):
        added |= {
            "hazard ratio" + f" {name}" * (name != "prediction"): np.exp(x)
            for name, x in added.items()
        }
    for prefix, part in model.parts.items() if arguments.explain else ():
        added[f"{prefix}intercept"] = np.full(len(mean), part.intercept_)
        added |= {f"{prefix}effect of {name}": own for name, own in part.explain(rows).items()}
    if arguments.score:
        added["points"] = Scorecard(model, **scale_of(arguments)).points(rows)
    if arguments.reasons is not None:
        added |= dict(reasons_of(model, rows, arguments.reasons).items())
    return added
