"""``tv2dpath predict``."""

from argparse import Namespace
from collections import Counter
from contextlib import closing
from itertools import chain, starmap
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
from .._files.tables.copying import Batch, check_room, write_records
from .._files.tables.records import Records
from .._files.tables.remembered import as_levels
from .._files.tables.text_pieces import merged_notes
from .._files.write import checked_suffix
from .._maths import checks
from .._solvers import progress
from . import outputs
from .console import print_json, say
from .model_columns import batches_for, column_of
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
    suffix = checked_suffix(arguments.output, outputs.TABLES)
    unseen = checks.one_of(arguments.unseen or model.recipe.unseen, "--unseen", UNSEEN)
    seen = _Seen(model, unseen == "warn")

    def predicted(records: Records, frame: Any) -> Batch:
        check_room(records.body, suffix)
        offsets = None if offset is None else _offsets(records, offset)
        rows = model.binned(frame, offsets, "raise" if unseen == "raise" else "ignore")
        added, curves = _predictions(model, rows, records, arguments), {}
        if arguments.times:
            curves = _survival(model, rows, strata and column_of(records, strata), arguments.times)
        seen.add(records, frame, rows, list(added), curves)
        progress.advance(len(frame))
        return records, added | curves

    with (
        closing(batches_for(model, arguments, sizes, is_split=suffix != ".xlsx")) as batches,
        progress.shown("predicting", "rows"),
    ):
        results = starmap(predicted, batches)
        first = next(results)  # read first, so that an input error is not blamed on the output
        with atomic_write(arguments.output) as stream:
            write_records(stream, suffix, chain([first], results))
    if arguments.json:
        print_json({"input": arguments.input, "rows": seen.n_rows, "notes": seen.notes()})
    else:
        names = ", ".join(seen.names[:6]) + f" and {len(seen.names) - 6} more" * (
            len(seen.names) > 6
        )
        say(f"wrote {arguments.output}: {seen.n_rows:,} rows, with {names}")
        for note in seen.notes():
            say(f"  note: {note}")
    return 0


def _offsets(records: Records, name: str) -> Any:
    offsets = column_of(records, name).to_numpy(float)
    if (bad := np.isnan(offsets)).any():
        raise ValueError(
            f"the offset {name} in line {records.body.line(int(bad.argmax()))} is missing"
        )
    return offsets


def _strata_column(model: AdditiveModel, arguments: Namespace) -> str | None:
    """The name of the strata column, or None unless stratified survival curves are wanted."""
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


class _Seen:
    """Running counts over the batches, for notes on new levels and values out of range."""

    def __init__(self, model: AdditiveModel, with_unseen: bool) -> None:
        self._features, self._with_unseen = model.features, with_unseen
        self.n_rows, self.names = 0, list[str]()
        self._of_file, self._of_curves = list[str](), dict[str, None]()
        self._unseen, self._beyond = Counter[str](), Counter[str]()
        self._examples: dict[str, Any] = {}

    def add(
        self, records: Records, frame: Any, rows: Binned, names: list[str], curves: dict[str, Any]
    ) -> None:
        self.n_rows, self.names = self.n_rows + len(frame), [*names, *curves]
        self._of_file = merged_notes(self._of_file, records.body.sheet.notes)
        self._of_curves |= {name: None for name, own in curves.items() if np.isnan(own).any()}
        for feature, codes in zip(self._features, rows.codes[1:], strict=True):
            name = feature.name
            if self._with_unseen and (unseen := codes == feature.n_bins).any():
                self._unseen[name] += int(unseen.sum())
                self._examples.setdefault(name, frame[name][unseen].iloc[0])
            if feature.axis and (is_value := codes < feature.n_values).any():
                values = feature.axis.scale.numbers(frame[name][is_value], name)
                low, high = feature.axis.edges[[0, -1]]
                self._beyond[name] += int(np.count_nonzero((values < low) | (values > high)))

    def notes(self) -> list[str]:
        notes = list(self._of_file)
        for feature in self._features:
            if count := self._unseen[name := feature.name]:
                first = self._examples[name]
                what = "no value" if pd.isna(first) else f"a new level, such as {first!r}"
                notes.append(f"{name} has {what} in {count:,} row(s), which get the mean effect")
            if feature.axis and (count := self._beyond[name]):
                low, high = feature.axis.scale.values(feature.axis.edges[[0, -1]])
                is_line = feature.shape == "line"
                what = "where its line goes on" if is_line else "which get the nearest band"
                notes.append(
                    f"{name} lies outside the fitted range, {low} to {high}, "
                    f"in {count:,} row(s), {what}"
                )
        late = (
            f"the {name} is empty where that lies beyond the follow-up" for name in self._of_curves
        )
        return [*notes, *late]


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
