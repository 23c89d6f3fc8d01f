"""The `kernel` decorator: numba compilation with an on-disk cache that cannot go stale.

Numba's own cache watches only the file that defines a function, so a caller keeps running the old
code of a kernel that changed in another file. Ours is keyed by the text of the module and of all
the package's modules that it imports, so it also survives a move or a reinstall.
"""

from __future__ import annotations

import hashlib
import logging
import os
import pickle
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching
from numba.core.runtime import rtsys

Function = TypeVar("Function", bound=Callable[..., Any])

_PACKAGE = Path(__file__).parent
_IMPORT = re.compile(rb"^from rbp_planner_ros\.([\w.]+) import", re.MULTILINE)
_log = logging.getLogger(__name__)


def kernel(function: Function) -> Function:
    """Compile on first call. Kernels release the GIL and keep strict IEEE arithmetic."""
    return _compiled(function)


def leaf_kernel(function: Function) -> Function:
    """Like `kernel`, for a function that neither allocates nor returns an array.

    It skips numba's reference counts, which otherwise cost more than a small function's work.
    """
    return _compiled(function, _nrt=False)


def has_compiled() -> bool:
    """Tell whether this process had to compile a kernel because the cache lacked it."""
    return _announce_compile.cache_info().currsize > 0 or not _cache_is_writable()


def cache_folder() -> Path:
    """Return where compiled kernels are kept."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return Path(chosen) / "rbp_planner_ros"
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "rbp_planner_ros"


def _compiled(function: Function, **flags: Any) -> Function:
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    dispatcher: Any = numba.njit(**options | flags)(function)
    resolve = dispatcher.get_call_template
    # Numba would compile a kernel again for each integer constant that is passed to it.
    dispatcher.get_call_template = lambda positional, named: resolve(
        tuple(numba.types.unliteral(kind) for kind in positional), named
    )
    if not numba.config.DISABLE_JIT and _cache_is_writable():  # type: ignore[attr-defined]
        dispatcher._cache = _Cache(function)
    return cast(Function, dispatcher)


@cache
def _cache_is_writable() -> bool:
    try:
        cache_folder().mkdir(parents=True, exist_ok=True)
        if os.access(cache_folder(), os.W_OK):
            return True
    except (OSError, RuntimeError):
        pass
    _log.warning("No writable cache folder, so kernels compile in every run; set NUMBA_CACHE_DIR.")
    return False


@cache
def _fingerprint(source: Path) -> str:
    text = source.read_bytes()
    digest = hashlib.sha256(text + numba.__version__.encode())
    for name in _IMPORT.findall(text):
        imported = _PACKAGE.joinpath(*name.decode().split(".")).with_suffix(".py")
        if imported.is_file():
            digest.update(_fingerprint(imported).encode())
    return digest.hexdigest()[:16]


@cache
def _announce_compile() -> None:
    _log.warning(
        "Compiling the planner's kernels, once for this version (under a minute); "
        "they are kept in %s.",
        cache_folder(),
    )


class _Locator(caching._CacheLocator):
    def __init__(self, function: Callable[..., Any], source: str) -> None:
        self._py_file = source
        self._line = function.__code__.co_firstlineno

    def get_cache_path(self) -> str:
        return str(cache_folder() / f"{Path(self._py_file).stem}-{self.get_source_stamp()}")

    def get_source_stamp(self) -> str:
        return _fingerprint(Path(self._py_file))

    def get_disambiguator(self) -> str:
        return str(self._line)

    @classmethod
    def from_function(cls, function: Callable[..., Any], source: str) -> _Locator:
        return cls(function, source)


class _CacheFiles(caching.CompileResultCacheImpl):
    _locator_classes = [_Locator]  # noqa: RUF012


class _Cache(caching.FunctionCache):
    _impl_class = _CacheFiles

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # Numba's own method first imports its whole compiler, which a cached kernel does not need
        # and which takes a third of a short run. Its runtime is enough.
        rtsys.initialize(target_context)
        found = None
        try:
            found = self._load_overload(sig, target_context)
        except (EOFError, pickle.UnpicklingError):
            self.flush()  # a damaged entry is compiled again
        if found is None:
            _announce_compile()
        return found
