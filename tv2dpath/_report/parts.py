"""What the pages share: their head, and figures and tables as HTML."""

import base64
import io
import platform
from collections.abc import Mapping
from html import escape
from importlib import metadata, resources
from string import Template
from typing import Any

import matplotlib.pyplot as plt

from .._version import __version__


def filled(template: str, name: str, **parts: Any) -> str:
    """Fill in a page's template. `name` is its title, and the other parts are HTML."""

    def read(file: str) -> Template:
        return Template(resources.files(__package__).joinpath(file).read_text("utf-8"))

    head = read("head.html").substitute(name=escape(name)).rstrip()
    return read(template).substitute(parts, head=head, name=escape(name))


def versions() -> dict[str, str]:
    libraries = {name: metadata.version(name) for name in ("numpy", "scipy", "numba", "pandas")}
    return {"tv2dpath": __version__, "python": platform.python_version(), **libraries}


def fact_rows(facts: Mapping[str, Any]) -> str:
    return "".join(
        f"<tr><th>{escape(k)}</th><td>{escape(str(v))}</td></tr>" for k, v in facts.items()
    )


def folded(title: str, table: Any, **style: Any) -> str:
    return f"<details><summary>{escape(title)}</summary>{table_html(table, **style)}</details>"


def table_html(table: Any, **style: Any) -> str:
    html = table.to_html(border=0, **{"float_format": "{:.4g}".format} | style)
    return f'<div class="scroll">{html}</div>'


def png_uri(png: io.BytesIO) -> str:
    return "data:image/png;base64," + base64.b64encode(png.getvalue()).decode()


def embedded(figure: Any, description: str) -> str:
    png = io.BytesIO()
    figure.savefig(png, format="png", dpi=110)
    plt.close(figure)
    return f'<img src="{png_uri(png)}" alt="{escape(description)}">'
