"""How kernels are compiled: by numba, without the GIL, and cached where a cache can be written."""

import ast
import contextlib
import functools
import hashlib
import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.runtime import rtsys

NEWEST_KNOWN_NUMBA = 0, 68

F = TypeVar("F", bound=Callable[..., Any])

State = Any
"""A numpy record that a kernel carries from one block to the next, read as `state.field`."""

log = logging.getLogger(__name__)


def kernel(function: F) -> F:
    """Compile `function` with IEEE arithmetic, so that NaN can mark what is invalid."""
    return _compile(function, fastmath=False)


def vector_kernel(function: F) -> F:
    """Compile `function` with freedom to reorder sums. It must be given finite values only."""
    return _compile(function, fastmath=True)


def inner(function: F) -> F:
    """Compile `function` into the kernels that call it. It may not allocate an array.

    With no entry point of its own it compiles faster. Python keeps the plain function, since a
    call to code without an entry point would crash it.
    """
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
    compiled = numba.njit(error_model="numpy", **options)(function)
    # numba's type refers to the compiled function weakly.
    vars(function).update(_numba_type_=numba.typeof(compiled), compiled=compiled)
    return function


def _compile(function: F, *, fastmath: bool) -> F:
    compiled = numba.njit(nogil=True, error_model="numpy", fastmath=fastmath)(function)
    try:
        compiled._cache = _Cache(function)
    except RuntimeError:  # numba found no folder that it may write to
        _warn_uncached()
    return cast(F, compiled)


class _Cache(FunctionCache):  # type: ignore[misc]
    """numba's own cache sees edits only to a kernel's file, and not to the kernels that it calls.

    It also fails the call when the disk is full, or when a power cut has damaged a file.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = _sources_digest(function.__module__, function.__code__.co_filename)
        self._cache_file = IndexDataCacheFile(self.cache_path, self._impl.filename_base, stamp)

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            if numba.version_info.short > NEWEST_KNOWN_NUMBA:
                return super().load_overload(signature, context)
            # That would first import all of the compiler, a quarter of the time to start.
            rtsys.initialize(context)
            return self._load_overload(signature, context)
        except Exception:  # unpickling a damaged file can raise anything
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        try:
            try:
                super().save_overload(signature, result)
            except Exception:  # a damaged index cannot be added to
                self.flush()
                super().save_overload(signature, result)
        except OSError:
            # numba writes the index first, and it must not lead to an older release's code.
            with contextlib.suppress(OSError):
                Path(self._cache_file._index_path).unlink()
            _warn_uncached()


@functools.cache
def _sources_digest(module: str, file: str) -> bytes:
    """Of every source that a kernel can call or take a constant from: all that its file imports."""
    root = Path(file).parents[module.count(".")]
    sources, unread = {Path(file)}, [Path(file)]
    while unread:
        found = _imports(unread.pop(), root) - sources
        sources |= found
        unread += found
    return hashlib.sha256(b"\0".join(path.read_bytes() for path in sorted(sources))).digest()


@functools.cache
def _imports(source: Path, root: Path) -> set[Path]:
    """The files of its own package that `source` imports at its top."""
    paths: list[Path] = []
    for node in ast.parse(source.read_bytes()).body:
        if isinstance(node, ast.Import):
            paths += [root.joinpath(*alias.name.split(".")) for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            start = source.parents[node.level - 1] if node.level else root
            module = start.joinpath(*(node.module or "").split("."))
            paths += [module, *(module / alias.name for alias in node.names)]
    files = (file for path in paths for file in (path.with_suffix(".py"), path / "__init__.py"))
    # In an install, `root` also holds numpy and numba.
    own = source.relative_to(root).parts[0]
    return {file for file in files if file.is_relative_to(root / own) and file.is_file()}


@functools.cache
def _warn_uncached() -> None:
    log.warning(
        "no writable folder for compiled kernels, so every start compiles them again; "
        "set NUMBA_CACHE_DIR to keep them"
    )
