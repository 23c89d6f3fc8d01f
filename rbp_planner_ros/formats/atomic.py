"""Changing several files of a folder together, or not at all."""

from __future__ import annotations

import os
import shutil
import tempfile
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from pathlib import Path

from rbp_planner_ros.model.errors import InputError


def check_writable(folder: Path) -> None:
    """Raise InputError if a folder could not be made or written to. Nothing is changed."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not os.path.isdir(nearest):
        raise InputError(f"{folder}: cannot be written: {nearest} is not a folder")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"{folder}: cannot be written: no permission for {nearest}")


def replace_files(
    folder: Path, files: Mapping[str, str | bytes], stale: Iterable[str] = ()
) -> None:
    """Write `files`, by their paths within the folder, and remove `stale` ones.

    On any failure the folder is put back as it was. The last file leaves first and arrives last,
    so even after a crash it is never found beside the files of another write.
    """
    try:
        with ExitStack() as undo:
            _make_folders(folder, undo)
            staging = Path(tempfile.mkdtemp(prefix=".rbp-", dir=folder))
            undo.callback(_discard, staging)
            for index, content in enumerate(files.values()):
                data = content.encode() if isinstance(content, str) else content
                (staging / f"new{index}").write_bytes(data)
            for index, name in enumerate(dict.fromkeys([*reversed(list(files)), *stale])):
                if (folder / name).is_dir():
                    raise InputError(f"{folder / name}: cannot be written: it is a folder")
                if os.path.lexists(folder / name):
                    _move(folder / name, staging / f"old{index}", undo)
            for index, name in enumerate(files):
                _make_folders((folder / name).parent, undo)
                _move(staging / f"new{index}", folder / name, undo)
            undo.pop_all()
    except (OSError, UnicodeEncodeError) as error:
        cause = getattr(error, "strerror", error)
        raise InputError(f"{folder}: cannot be written: {cause}") from None
    shutil.rmtree(staging, ignore_errors=True)


def _make_folders(folder: Path, undo: ExitStack) -> None:
    if not folder.is_dir():
        _make_folders(folder.parent, undo)
    # Asked again because `new/..` exists once `new` does.
    if not folder.is_dir():
        folder.mkdir()
        undo.callback(folder.rmdir)


def _move(source: Path, target: Path, undo: ExitStack) -> None:
    # The way back is noted first, so that Ctrl-C between the two cannot lose a file.
    undo.callback(_move_back, source, target)
    os.replace(source, target)


def _move_back(source: Path, target: Path) -> None:
    if os.path.lexists(target):
        os.replace(target, source)


def _discard(staging: Path) -> None:
    """Remove the staging folder, unless it holds an old file that could not be put back."""
    if not any(staging.glob("old*")):
        shutil.rmtree(staging, ignore_errors=True)
