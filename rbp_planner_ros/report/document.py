"""Joins a page's text, data, styles, scripts and plotly.js into one file."""

from __future__ import annotations

import base64
import json
import logging
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from string import Template
from typing import Any

import numpy as np

from rbp_planner_ros.model.arrays import Floats
from rbp_planner_ros.report.markup import Html, join, tag

NO_PLOTLY = (
    "The report has no 3-D view and no plots, because plotly is not installed for this Python; "
    "add it with: python3 -m pip install plotly"
)

_SIGNATURE = b'<meta name="generator" content="rbp_planner_ros">'
_ASSETS = Path(__file__).with_name("assets")
_DEBIAN_BUNDLE = Path("/usr/share/python3-plotly/plotly.js")  # python3-plotly keeps it apart.
_SCRIPTS = ("data", "shapes", "traces", "clock", "camera", "view", "charts", "tables", "main")
_log = logging.getLogger(__name__)


def document(title: str, verdict: Html, details: Html, data: dict[str, Any]) -> bytes:
    """Return a page: the verdict, the drawings of `data`, then the details.

    Without plotly there is a warning in place of the drawings, in the page and in the log.
    """
    if library := plotly_bundle():
        drawings = _asset("drawings.html")
        own = "\n".join(_asset(f"{name}.js") for name in _SCRIPTS)
        # With no "<" in it, no name can end the script element.
        payload = json.dumps(data, default=_packed, allow_nan=False).replace("<", "\\u003c")
        scripts = (
            f'<script id="data" type="application/json">{payload}</script>\n'
            f"<script>{library.read_text(encoding='utf-8')}</script>\n"
            f'<script type="module">\n{own}</script>'
        )
    else:
        _log.warning(NO_PLOTLY)
        drawings, scripts = tag("p", NO_PLOTLY, class_="warning"), ""
    page = Template(_asset("page.html")).substitute(
        title=join([title]),
        style=_asset("style.css"),
        verdict=verdict,
        drawings=drawings,
        details=details,
        scripts=scripts,
    )
    return page.encode(errors="backslashreplace")


def is_report(path: Path) -> bool:
    """Whether a file is one of these pages, and so may be replaced by a newer one."""
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return _SIGNATURE in file.read(1024)
    return False


def plotly_bundle() -> Path | None:
    """Find plotly.js inside the plotly package, without spending the time to import that."""
    package = find_spec("plotly")
    folders = (package and package.submodule_search_locations) or ()
    bundles = [Path(folder, "package_data", "plotly.min.js") for folder in folders]
    return next(filter(Path.is_file, [*bundles, _DEBIAN_BUNDLE]), None) if package else None


def _asset(name: str) -> str:
    return (_ASSETS / name).read_text(encoding="utf-8")


def _packed(array: Floats) -> dict[str, str]:
    """Return an array as data.js reads it: flat, in single precision, in base 64."""
    return {"float32": base64.b64encode(np.asarray(array, "<f4").tobytes()).decode()}
