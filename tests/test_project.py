"""The project as a whole: its layers, its installation, and the examples in its manual."""

import ast
import inspect
import os
import re
import shutil
import subprocess
import sys
from collections import Counter
from pathlib import Path

import nbformat
import numpy as np
import pytest
from nbclient import NotebookClient
from numpydoc.docscrape import NumpyDocString

import tv2dpath as tv

ROOT = Path(__file__).parents[1]
LAYERS = [
    "_version",
    "_maths",
    "theory",
    "datasets",
    "_model",
    "_solvers",
    "_input",
    "_path",
    "_results",
    "_selection",
    "_inference",
    "_blocks",
    "_additive",
    "_files",
    "plot",
    "_fitted",
    "estimators",
    "_report",
    "_cli",
]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]


def test_imports_point_down():
    checked = 0
    for file in ROOT.glob("tv2dpath/*/**/*.py"):
        own, *inside = file.relative_to(ROOT / "tv2dpath").parts
        for node in ast.walk(ast.parse(file.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level == 1 + len(inside):
                names = [node.module] if node.module else [alias.name for alias in node.names]
                for layer in {name.split(".")[0] for name in names}:
                    assert LAYERS.index(layer) < LAYERS.index(own), (file, layer)
                    checked += 1
    assert checked > 50


def test_no_two_classes_share_a_name():
    sources = (file.read_text("utf-8") for file in ROOT.glob("tv2dpath/**/*.py"))
    counts = Counter(re.findall(r"^class (\w+)", "\n".join(sources), re.MULTILINE))
    assert len(counts) > 100 and counts.most_common(1)[0][1] == 1, counts.most_common(3)


def test_every_public_name_loads_and_is_in_the_manual():
    manual = (ROOT / "docs/interface.md").read_text("utf-8")
    for name in tv.__all__:
        assert getattr(tv, name).__doc__ and re.search(rf"`(tv\.)?{name}\b", manual), name


def public():
    for module in (tv, tv.plot, tv.theory, tv.datasets, tv.estimators):
        for name in module.__all__:
            if callable(item := getattr(module, name)):
                yield pytest.param(item, id=f"{module.__name__}.{name}")


@pytest.mark.parametrize("item", list(public()))
def test_a_docstring_has_the_parameters_the_result_and_an_example(item):
    doc = NumpyDocString(inspect.getdoc(item))
    assert doc["Summary"]
    if inspect.isclass(item):
        assert doc["Examples"] or issubclass(item, Warning)
        return
    signature = inspect.signature(item)
    listed = {name.strip("* ") for entry in doc["Parameters"] for name in entry.name.split(",")}
    assert listed == set(signature.parameters)
    assert doc["Examples"] and (doc["Returns"] or signature.return_annotation is None)


def test_denoise_and_compare_list_every_option_of_select():
    options = set(inspect.signature(tv.select).parameters)
    assert options <= set(inspect.signature(tv.denoise).parameters)
    assert options - {"method"} <= set(inspect.signature(tv.compare).parameters)


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.system
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_copy_runs_elsewhere_with_nowhere_to_cache(tmp_path, source):
    project, site = tmp_path / "project", tmp_path / "site"
    shutil.copytree(
        ROOT / "tv2dpath", project / "tv2dpath", ignore=shutil.ignore_patterns("__pycache__")
    )
    for name in ("setup.cfg", "pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, project)
    pip = sys.executable, "-m", "pip"
    if source == "wheel":
        run(*pip, "wheel", "--no-deps", "-w", tmp_path, project)
        (package,) = tmp_path.glob("*.whl")
    else:
        identity = "-c", "user.name=test", "-c", "user.email=test@example.com"
        for step in (["init"], ["add", "."], ["commit", "-m", "Snapshot"]):
            run("git", *identity, *step, cwd=project)
        package = f"git+{project.as_uri()}"
    run(*pip, "install", "--no-deps", "--no-compile", "--target", site, package)
    assert (site / "tv2dpath/_report/page.html").exists()
    assert (site / "tv2dpath/_report/one_lambda.html").exists()

    # Permissions do not stop root, but a file in the place of each cache folder does.
    for folder in site.glob("tv2dpath/**/"):
        (folder / "__pycache__").touch()
    (blocked := tmp_path / "home").touch()
    environment = os.environ | {
        "PYTHONPATH": str(site),
        "HOME": str(blocked),
        "XDG_CACHE_HOME": str(blocked),
    }
    environment.pop("NUMBA_CACHE_DIR", None)
    options = {"cwd": tmp_path, "env": environment}
    assert str(site) in run(
        sys.executable, "-c", "import tv2dpath; print(tv2dpath.__file__)", **options
    )
    np.save(tmp_path / "in.npy", y := tv.datasets.square(8))
    lam = 1 / 128 if source == "wheel" else 1  # above lam_max, there is little to compile
    run(site / "bin/tv2dpath", "denoise", "in.npy", "-o", "out.npy", "--lam", lam, **options)
    np.testing.assert_allclose(np.load(tmp_path / "out.npy"), tv.fit(y, lam).image, atol=1e-12)

    # The README's examples run too. They get this checkout's compiled kernels, to save time.
    for cache in ROOT.glob("tv2dpath/**/__pycache__"):
        (own := site / cache.relative_to(ROOT)).unlink(missing_ok=True)
        shutil.copytree(cache, own, ignore=shutil.ignore_patterns("*.pyc"))
    environment["MPLCONFIGDIR"] = str(tmp_path / "matplotlib")
    run(sys.executable, "-c", "\n".join(blocks(ROOT / "README.md", "python")), **options)
    assert (tmp_path / "table.png").exists() and (tmp_path / "rows.png").exists()


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE
    )


@pytest.mark.system
@pytest.mark.parametrize(
    "page", [p for p in PAGES if blocks(p, "(?:python|console)")], ids=lambda p: p.name
)
def test_the_examples_in_the_manual_run(page, tmp_path):
    """A page's Python runs as one script, and then its `$` commands."""
    (tmp_path / "example.py").write_text("\n".join(blocks(page, "python")), "utf-8")
    path = os.path.dirname(sys.executable) + os.pathsep + os.environ["PATH"]
    options = {"cwd": tmp_path, "env": os.environ | {"PATH": path, "MPLBACKEND": "agg"}}
    run(sys.executable, "example.py", **options)
    for command in re.findall(r"^\$ (.*)", "".join(blocks(page, "console")), re.MULTILINE):
        run("bash", "-c", command, **options)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\(([^)#:]+)[)#]", page.read_text("utf-8")):
        assert (page.parent / target).exists(), target


@pytest.mark.system
@pytest.mark.parametrize("file", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda file: file.name)
def test_notebooks_are_stored_with_figures_and_still_run(file, tmp_path, monkeypatch):
    def figures(notebook):
        outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
        return sum("image/png" in output.get("data", {}) for output in outputs)

    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(file, as_version=4)
    stored = figures(notebook)
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    assert figures(notebook) == stored > 0
