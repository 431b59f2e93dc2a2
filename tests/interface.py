"""A description of the package's public interface. It runs on any release:

PYTHONPATH=../that-release python tests/interface.py > tests/fixtures/interface-COMMIT.json
"""

import contextlib
import csv
import inspect
import io
import json
import tempfile
import warnings
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd
from reference import noisy_blocks

import tv2dpath as tv
from tv2dpath._cli.main import main
from tv2dpath._cli.parser import build_parser

Y = noisy_blocks((10, 12))
ROWS = pd.DataFrame({"a": np.arange(120) // 12, "b": np.arange(120) % 12, "y": Y.ravel()})
# Each runs in a folder with y.npy and rows.csv, on the releases that have its command and flags.
COMMANDS = (
    "denoise y.npy -o out.npy",
    "denoise y.npy -o out.npy --lam 0.01",
    "denoise y.npy gone.npy -o out/",
    "denoise rows.csv --long a,b,y -o out.csv --write-effects effects.csv --write-knots knots.csv",
    "denoise rows.csv --long a,b,y -o out.csv --intervals --factor rows --write-terms terms.csv",
    "path y.npy",
    "path y.npy -o path.csv --write-entries entries.csv --write-coef coef.csv",
    "compare y.npy --truth y.npy",
    "compare y.npy --penalty mixed -o rules.csv",
    "blocks y.npy -o blocks.csv",
    "simulate --sizes 6,8 --repeats 2",
    "model rows.csv --target y -o tables.xlsx --save model.npz",
    "predict model.npz rows.csv -o predictions.csv",
)


def public_names():
    modules = {"": tv}
    for name in ("plot", "datasets", "theory", "estimators"):
        if any(Path(tv.__file__).parent.glob(f"{name}*")):
            modules[f"{name}."] = import_module(f"tv2dpath.{name}")
    return {
        prefix + name: getattr(module, name)
        for prefix, module in modules.items()
        for name in module.__all__
    }


def signatures():
    """By function, method or estimator: each argument's name, kind and default."""
    functions = public_names()
    for name, owner in list(functions.items()):
        if inspect.isclass(owner):
            members = ((k, item) for k, item in inspect.getmembers(owner) if k[0] != "_")
            functions |= {f"{name}.{key}": item for key, item in members}
            if name.startswith("estimators."):
                functions[name] = owner.__init__
    return {
        name: [
            [argument.name, argument.kind.name, repr(argument.default)]
            for argument in inspect.signature(function).parameters.values()
        ]
        for name, function in functions.items()
        if inspect.isfunction(function) and function.__module__.startswith("tv2dpath")
    }


def attributes():
    """By result: its public attributes, or a table's columns in their order."""
    chosen, study = tv.select(Y, "cv", relax=True), tv.simulate(sizes=[6, 8], repeats=2)
    results = [chosen, chosen.fit, chosen.path, study, tv.anova(Y), tv.design_matrix((3, 3))]
    compared, names = tv.compare(Y, Y, relax=True), public_names()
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
    if "find_blocks" in names:
        results.append(blocks := tv.find_blocks(Y))
        tables["blocks"] = blocks.table
    if "intervals" in names:
        results.append(band := tv.intervals(chosen))
        tables["intervals"] = band.to_frame()
    for name in ("SurfaceRegressor", "AdditiveRegressor", "AdditiveClassifier"):
        if estimator := names.get(f"estimators.{name}"):
            y = ROWS.y > 1 if name.endswith("Classifier") else ROWS.y
            results.append(model := estimator().fit(ROWS[["a", "b"]], y))
            if name.startswith("Additive"):
                tables |= {f"{name}.terms_": model.terms_, f"{name}.path_": model.path_}
                tables[f"{name}.tables"] = pd.DataFrame(model.tables()["a"])
    found = {type(r).__name__: [name for name in dir(r) if _is_ours(r, name)] for r in results}
    return found | {name: list(table.columns) for name, table in tables.items()}


def _is_ours(result, name):
    """Not private, and not inherited from scikit-learn, whose versions differ."""
    foreign = (base for base in type(result).__mro__ if base.__module__.startswith("sklearn"))
    return name[0] != "_" and not any(hasattr(base, name) for base in foreign)


def flags():
    """By command: each flag, with the count of values that it takes."""
    commands = build_parser()._subparsers._group_actions[0].choices
    return {
        name: [f"{flag} {action.nargs}" for flag, action in parser._option_string_actions.items()]
        for name, parser in commands.items()
    }


def _keys(value, prefix=""):
    if isinstance(value, list):
        return {key for item in value for key in _keys(item, prefix)}
    if not isinstance(value, dict):
        return {prefix}
    return {prefix}.union(*(_keys(item, f"{prefix}/{key}") for key, item in value.items()))


def outputs():
    """By command line: the keys of its JSON, and the header of each CSV file that it writes."""
    keys, headers = {}, {}
    known = {name: {flag.split()[0] for flag in own} for name, own in flags().items()}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        np.save("y.npy", Y)
        ROWS.to_csv("rows.csv", index=False)
        for command in COMMANDS:
            name, *words = command.split()
            if name not in known or {word for word in words if word[0] == "-"} - known[name]:
                continue
            with contextlib.redirect_stdout(io.StringIO()) as printed:
                main([name, *words, *{"--json"} & known[name]])
            if "--json" in known[name]:
                keys[command] = sorted(_keys(json.loads(printed.getvalue())))
            for file in (word for word in words if word.endswith(".csv") and word != "rows.csv"):
                lines = Path(file).read_text("utf-8-sig").splitlines()
                headers[f"{command}: {file}"] = next(csv.reader(lines))
        if Path("tables.xlsx").exists():
            for sheet, table in pd.read_excel("tables.xlsx", None, header=None, nrows=1).items():
                headers[f"tables.xlsx: {sheet}"] = table.iloc[0].astype(str).tolist()
    return {"json": keys, "headers": headers}


def described():
    with warnings.catch_warnings(action="ignore"):
        parts = {"names": list(public_names()), "signatures": signatures(), "flags": flags()}
        return parts | {"attributes": attributes()} | outputs()


if __name__ == "__main__":
    print(json.dumps(described()))
