"""The one place where users' files become bytes, text, numbers and documents."""

from __future__ import annotations

import codecs
import json
import logging
import os
import re
import unicodedata
from pathlib import Path
from typing import Any

from rbp_planner_ros.model.errors import InputError
from rbp_planner_ros.model.wording import quoted

MAX_TEXT_BYTES = 64 * 2**20

FilePath = str | os.PathLike[str]

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_NUMBER = re.compile(r"[-+]?(\d+([.,]\d*)?|[.,]\d+)(e[-+]?\d+)?|[-+]?(nan|inf|infinity)", re.I)
_JSON_STRING = r'"(?:[^"\\\n]|\\.)*"?'
_JSON_COMMENT = re.compile(rf"({_JSON_STRING})|//[^\n]*|#[^\n]*|/\*(?s:.*?)(?:\*/|\Z)")
_JSON_LAST_COMMA = re.compile(rf"({_JSON_STRING})|,(?=\s*[\]}}])")
_log = logging.getLogger(__name__)


def read_bytes(path: FilePath, limit: int) -> bytes:
    """Return a file's content. Raises InputError if it cannot be read or is over `limit` bytes."""
    try:
        with open(path, "rb") as file:
            size = os.fstat(file.fileno()).st_size
            # A pipe reports no size, so it is read up to the limit.
            data = b"" if size > limit else file.read((size or limit) + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read: {getattr(error, 'strerror', error)}") from None
    if max(size, len(data)) > limit:
        raise InputError(f"{path}: is larger than the limit of {limit // 2**20} MiB")
    return data


def read_text(path: FilePath, limit: int = MAX_TEXT_BYTES) -> str:
    """Return a file's text, whatever its encoding and line ends."""
    return decode_text(read_bytes(path, limit), path)


def decode_text(data: bytes, path: FilePath) -> str:
    """Decode UTF-8, UTF-16 or UTF-32, and failing those Windows-1252. Lines end in `\\n`."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(f"{path}: is cut or is not text: {error}") from None
        text = data.decode("cp1252", errors="replace")
        if "\0" not in text:
            _log.warning("%s is not UTF-8, so its names are read as Windows-1252.", path)
    if "\0" in text:
        raise InputError(f"{path}: is not a text file")
    text = text.replace("\r\n", "\n").replace("\r", "\n").replace("\N{NO-BREAK SPACE}", " ")
    # One spelling of each accent, so that a name matches between files.
    return unicodedata.normalize("NFC", text.lstrip("\ufeff").rstrip("\x1a"))


def parse_number(value: object) -> float | None:
    """Return a number, or one written as text with a decimal point or comma; otherwise None."""
    if isinstance(value, str):
        text = value.strip().replace("\N{MINUS SIGN}", "-")
        return float(text.replace(",", ".")) if _NUMBER.fullmatch(text) else None
    if isinstance(value, bool) or not isinstance(value, int | float):
        return None
    try:
        return float(value)
    except OverflowError:
        return None


def read_document(
    path: FilePath, *, limit: int = MAX_TEXT_BYTES, scalars_as_text: bool = False
) -> Any:
    """Return the content of a JSON or YAML file. A key that comes twice is an error.

    JSON may have comments and trailing commas. With `scalars_as_text`, YAML does not guess at
    types, so that a drone may be called `no` or `007`.
    """
    text = read_text(path, limit)
    if not text.strip():
        raise InputError(f"{path}: is empty")
    try:
        if text.lstrip().startswith(("{", "[", "/")) or _is_json(path):
            try:
                return _parse_json(text)
            except json.JSONDecodeError as error:
                if _is_json(path) and error.doc.lstrip().startswith(("{", "[")):
                    raise
        from rbp_planner_ros.formats.safe_yaml import parse_yaml

        return parse_yaml(text, scalars_as_text)
    except json.JSONDecodeError as error:
        where = f"line {error.lineno}, column {error.colno}"
        raise InputError(f"{path}: {where}: is not valid JSON: {error.msg}") from None
    except RecursionError:
        raise InputError(f"{path}: is nested too deeply") from None
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None


def _is_json(path: FilePath) -> bool:
    return Path(path).suffix.lower() == ".json"


def _parse_json(text: str) -> Any:
    try:
        return json.loads(text, object_pairs_hook=_without_repeats)
    except json.JSONDecodeError:
        for extra in (_JSON_COMMENT, _JSON_LAST_COMMA):
            # Blanks keep the lines and columns of later errors true.
            text = extra.sub(lambda found: found[1] or re.sub(".", " ", found[0]), text)
        return json.loads(text, object_pairs_hook=_without_repeats)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    mapping = {}
    for key, value in pairs:
        if key in mapping:
            raise ValueError(f"duplicate key {quoted(key)}; one of the two would be lost")
        mapping[key] = value
    return mapping
