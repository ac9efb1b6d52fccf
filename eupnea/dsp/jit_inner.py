"""Functions that only kernels call. With no entry point of their own, they compile faster."""

import numba

from eupnea.dsp.jit import F


def inner(function: F) -> F:
    """Compile `function` into the kernels that call it. It may not allocate an array.

    Python keeps the plain function, since a call to code without an entry point would crash it.
    """
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
    compiled = numba.njit(error_model="numpy", **options)(function)
    # numba's type refers to the compiled function weakly.
    vars(function).update(_numba_type_=numba.typeof(compiled), compiled=compiled)
    return function
