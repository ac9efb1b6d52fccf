"""Keeps compiled kernels on disk, by mending numba's own cache.

That cache sees edits only to a kernel's file, and not to the kernels that it calls. It also fails
the call when the disk is full, or when a power cut has damaged a file. numba has no public way to
change either, so any line here may fail with a later release; `jit` then compiles without a cache.
"""

import contextlib
import functools
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.runtime import rtsys


class KernelCache(FunctionCache):  # type: ignore[misc]
    """A cache that any edit to the DSP's sources empties, and whose faults never fail a call."""

    _cache_file: Any

    def __init__(self, compiled: Any, quick_load: bool, warn: Callable[[Exception], None]) -> None:
        function = compiled.py_func
        super().__init__(function)
        # Setting an attribute that numba no longer reads would fail in silence.
        if not (hasattr(compiled, "_cache") and isinstance(self._cache_file, IndexDataCacheFile)):
            raise TypeError("numba keeps its cache in another way")
        layer, *below = function.__module__.split(".")[1:] or [function.__module__]
        stamp = _sources_digest(Path(function.__code__.co_filename).parents[len(below)], layer)
        self._cache_file = IndexDataCacheFile(self.cache_path, self._impl.filename_base, stamp)
        self._index = Path(self._cache_file._index_path)
        self._quick_load, self._warn = quick_load, warn

    def load_overload(self, *arguments: Any) -> Any:
        """The cached code for a signature and a context; None if it has to be compiled."""
        try:
            if not self._quick_load:
                return super().load_overload(*arguments)
            # That would first import all of the compiler, a quarter of the time to start.
            rtsys.initialize(arguments[1])
            return self._load_overload(*arguments)
        except Exception:  # unpickling a damaged file can raise anything
            return None

    def save_overload(self, *arguments: Any) -> None:
        """Store the compiled code for a signature, or warn that it could not be."""
        try:
            try:
                super().save_overload(*arguments)
            except Exception:  # a damaged index cannot be added to
                self.flush()
                super().save_overload(*arguments)
        except Exception as error:
            # numba writes the index first, and it must not lead to an older release's code.
            with contextlib.suppress(OSError):
                self._index.unlink()
            self._warn(error)


@functools.cache
def _sources_digest(package: Path, layer: str) -> bytes:
    """A hash of every source that a kernel can call or take a constant from.

    The layers let `eupnea.dsp` import only itself and the modules that lie directly in `eupnea`.
    """
    sources = sorted({*package.glob("*.py"), *(package / layer).rglob("*.py")})
    return hashlib.sha256(b"\0".join(p.read_bytes() for p in sources if p.is_file())).digest()
