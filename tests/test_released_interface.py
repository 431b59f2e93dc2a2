"""Everything that release 0.1.0 offered is still there. Later releases may only add to it."""

import contextlib
import inspect
import io
import json
from pathlib import Path

import numpy as np
import pytest
from reference import noisy_blocks

import tv2dpath as tv
from tv2dpath._cli.main import main
from tv2dpath._cli.parser import build_parser

RELEASED = Path(__file__).parent / "fixtures/interface-0.1.0.json"
Y = noisy_blocks((10, 12))


def released(part):
    return json.loads(RELEASED.read_text())[part]


def public_names():
    modules = {"": tv, "plot.": tv.plot, "datasets.": tv.datasets, "theory.": tv.theory}
    return {
        prefix + name: getattr(module, name)
        for prefix, module in modules.items()
        for name in module.__all__
    }


def signatures():
    """By function or method: each argument's name, kind and default."""
    functions = public_names()
    for name, owner in list(functions.items()):
        if inspect.isclass(owner):
            members = inspect.getmembers(owner)
            functions |= {f"{name}.{key}": item for key, item in members if key[0] != "_"}
    return {
        name: [
            [argument.name, argument.kind.name, repr(argument.default)]
            for argument in inspect.signature(function).parameters.values()
        ]
        for name, function in functions.items()
        if inspect.isfunction(function)
    }


def attributes():
    """By result: its public attributes, or a table's columns."""
    chosen, study = tv.select(Y, "cv", relax=True), tv.simulate(sizes=[6, 8], repeats=2)
    results = [chosen, chosen.fit, chosen.path, study, tv.anova(Y), tv.design_matrix((3, 3))]
    found = {type(r).__name__: [name for name in dir(r) if name[0] != "_"] for r in results}
    compared = tv.compare(Y, Y, relax=True)
    tables = {
        "scores": chosen.scores,
        "knots": chosen.fit.knots(),
        "rectangles": chosen.fit.rectangles(),
        "path": chosen.path.to_frame(),
        "compare": compared,
        "rules": compared.T,
        "runs": study.runs,
        "summary": study.summary(),
        "slopes": study.slopes(),
    }
    return found | {name: list(table.columns) for name, table in tables.items()}


def flags():
    """By command: each flag, with the count of values that it takes."""
    commands = build_parser()._subparsers._group_actions[0].choices
    return {
        name: [f"{flag} {action.nargs}" for flag, action in parser._option_string_actions.items()]
        for name, parser in commands.items()
    }


def json_keys(folder):
    def keys(value, prefix=""):
        if isinstance(value, list):
            return {key for item in value for key in keys(item, prefix)}
        if not isinstance(value, dict):
            return {prefix}
        return {prefix}.union(*(keys(item, f"{prefix}/{key}") for key, item in value.items()))

    np.save(folder / "y.npy", Y)
    found = {}
    for command in (
        "denoise y.npy -o out.npy",
        "denoise y.npy -o out.npy --lam 0.01",
        "denoise y.npy gone.npy -o out/",
        "path y.npy",
        "compare y.npy --truth y.npy",
        "simulate --sizes 6,8 --repeats 2",
    ):
        with contextlib.chdir(folder), contextlib.redirect_stdout(io.StringIO()) as printed:
            main([*command.split(), "--json"])
        found[command] = sorted(keys(json.loads(printed.getvalue())))
    return found


def assert_kept(now, then):
    lost = {name: set(items) - set(now.get(name, ())) for name, items in then.items()}
    assert not {name: items for name, items in lost.items() if items}


def test_names():
    assert set(released("names")) <= set(public_names())


def test_arguments_keep_their_places_and_defaults():
    now = signatures()
    for name, then in released("signatures").items():
        positional = [argument for argument in then if argument[1] == "POSITIONAL_OR_KEYWORD"]
        assert now[name][: len(positional)] == positional, name
        if then and then[-1][:2] == ["options", "VAR_KEYWORD"]:  # they were those of `select`
            of_select = released("signatures")["select"]
            then = then[:-1] + [argument for argument in of_select if argument[1] == "KEYWORD_ONLY"]
        assert all(argument in now[name] for argument in then), name
        added = [argument for argument in now[name] if argument not in then]
        assert all("empty" not in default or "VAR" in kind for _, kind, default in added), name


def test_result_attributes_and_columns():
    assert_kept(attributes(), released("attributes"))


def test_flags():
    assert_kept(flags(), released("flags"))


def test_json_keys(tmp_path):
    assert_kept(json_keys(tmp_path), released("json"))


def choices():
    holed = np.where(Y > 2.5, np.nan, Y)
    tables = (tv.compare(y).loc[:"slow_rate"] for y in (Y, holed))
    return [table[["lam", "lam_rows", "lam_cols", "df", "sure"]].to_dict() for table in tables]


def test_the_rules_choose_what_they_chose():
    """A fold's fill is not unique, and rounding picks one. Under cv that moves the main effects'
    lambdas, so only the choice of `lam` is pinned, to well within a step of the grid.
    """
    for now, then in zip(choices(), released("choices"), strict=True):
        for rule in ("cv", "cv_1se"):
            assert now["lam"][rule] == pytest.approx(then["lam"][rule], rel=0.03)
        for column, every in then.items():
            by_rule = {rule: value for rule, value in every.items() if "cv" not in rule}
            ours = {rule: now[column][rule] for rule in by_rule}
            assert ours == pytest.approx(by_rule, rel=1e-6), column
