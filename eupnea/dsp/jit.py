"""How kernels are compiled: by numba, without the GIL, and cached where a cache can be written."""

import functools
import logging
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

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


def _compile(function: F, *, fastmath: bool) -> F:
    options = {"nogil": True, "error_model": "numpy", "fastmath": fastmath}
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # numba found no folder that it may write to
        _warn_uncached()
        return cast(F, numba.njit(**options)(function))


@functools.cache
def _warn_uncached() -> None:
    log.warning(
        "no writable folder for compiled kernels, so every start compiles them again; "
        "set NUMBA_CACHE_DIR to keep them"
    )
