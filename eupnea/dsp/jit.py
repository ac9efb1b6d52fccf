"""How kernels are compiled: by numba, without the GIL, and cached where a cache can be written.

numba's private parts only save time here. Where they cannot be used, the same kernels are compiled
by its public `njit` alone.
"""

import functools
import logging
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

NEWEST_KNOWN_NUMBA = 0, 68
"""Short cuts that cannot be checked for are not taken with a later release."""

F = TypeVar("F", bound=Callable[..., Any])

State = Any
"""A numpy record that a kernel carries from one block to the next, read as `state.field`."""

_KNOWN_NUMBA = numba.version_info.short <= NEWEST_KNOWN_NUMBA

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
    if not _KNOWN_NUMBA:
        return cast(F, numba.njit(error_model="numpy")(function))
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
    compiled = numba.njit(error_model="numpy", **options)(function)
    # numba's type refers to the compiled function weakly.
    vars(function).update(_numba_type_=numba.typeof(compiled), compiled=compiled)
    return function


def _compile(function: F, *, fastmath: bool) -> F:
    compiled = numba.njit(nogil=True, error_model="numpy", fastmath=fastmath)(function)
    try:
        from eupnea.dsp.kernel_cache import KernelCache

        compiled._cache = KernelCache(compiled, quick_load=_KNOWN_NUMBA, warn=_warn_uncached)
    except Exception as error:  # `cache=True` is no way out: it would run stale code after an edit
        _warn_uncached(error)
    return cast(F, compiled)


def _warn_uncached(error: Exception) -> None:
    if isinstance(error, OSError | RuntimeError):  # the latter is numba's for finding no folder
        _warn_once("no writable folder for compiled kernels", "set NUMBA_CACHE_DIR")
    else:
        known = ".".join(map(str, NEWEST_KNOWN_NUMBA))
        _warn_once(f"numba {numba.__version__} cannot cache the kernels", f"install numba {known}")


@functools.cache
def _warn_once(cause: str, remedy: str) -> None:
    log.warning("%s, so every start compiles them again; %s to keep them", cause, remedy)
