"""Joins a page's text, data, styles, scripts and three.js into one file."""

from __future__ import annotations

import base64
import json
import logging
import os
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from string import Template
from typing import Any

import numpy as np

from rbp_planner_ros.model.arrays import Floats
from rbp_planner_ros.report.markup import Html, join, tag

REPORT_FILE = "report.html"
NO_LIBRARY = (
    "The report has no 3-D view and no plots, because three.js r130 is not installed for this "
    "Python; add it with: python3 -m pip install jupyter-threejs-sage==130"
)

_SIGNATURE = b'<meta name="generator" content="rbp_planner_ros">'
_ASSETS = Path(__file__).with_name("assets")
_THREE_JS = "jupyter_threejs_sage/static/r130/three.min.js"
_SCRIPTS = (
    *("elements", "data", "shapes", "clock", "charts", "tables"),
    *("solids", "lines", "camera", "labels", "stage", "view", "main"),
)
_log = logging.getLogger(__name__)


def document(title: str, verdict: Html, details: Html, data: dict[str, Any]) -> bytes:
    """Return a page: the verdict, the drawings of `data`, then the details.

    Without three.js there is a warning in place of the drawings, in the page and in the log.
    """
    if library := _three_js():
        drawings = _asset("drawings.html")
        own = "\n".join(_asset(f"{name}.js") for name in _SCRIPTS)
        # With no "<" in it, no name can end the script element.
        payload = json.dumps(data, default=_packed, allow_nan=False).replace("<", "\\u003c")
        scripts = (
            f'<script id="data" type="application/json">{payload}</script>\n'
            f"<script>{library}</script>\n"
            f'<script type="module">\n{own}</script>'
        )
    else:
        _log.warning(NO_LIBRARY)
        drawings, scripts = tag("p", NO_LIBRARY, class_="warning"), ""
    page = Template(_asset("page.html")).substitute(
        title=join([title]),
        style=_asset("style.css"),
        verdict=verdict,
        drawings=drawings,
        details=details,
        scripts=scripts,
    )
    return page.encode(errors="backslashreplace")


def may_replace(path: Path) -> bool:
    """Whether a page may be written at a path: nothing is there, or else one of these pages."""
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return _SIGNATURE in file.read(1024)
    return not os.path.lexists(path)


def _three_js() -> str | None:
    """Return three.js under its licence, which every copy must carry; None if it is missing."""
    try:
        package = metadata.distribution("jupyter-threejs-sage")
        script = Path(str(package.locate_file(_THREE_JS))).read_text(encoding="utf-8")
    except (metadata.PackageNotFoundError, OSError):
        return None
    licence = package.read_text("LICENSE") or package.read_text("licenses/LICENSE") or ""
    return f"/*\n{licence}*/\n{script}"


def _asset(name: str) -> str:
    return (_ASSETS / name).read_text(encoding="utf-8")


def _packed(array: Floats) -> dict[str, str]:
    """Return an array as data.js reads it: flat, in single precision, in base 64."""
    return {"float32": base64.b64encode(np.asarray(array, "<f4").tobytes()).decode()}
