"""The options that every numba kernel is compiled with.

numba's cache misses edits to a callee in another file, so kernels that call each other share one.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Reordering lets sums vectorise. No flag here assumes that values are finite.
_FASTMATH = {"reassoc", "contract", "nsz", "arcp"}


def kernel(function: Function) -> Function:
    compiler = numba.njit(cache=True, nogil=True, fastmath=_FASTMATH, error_model="numpy")
    return cast(Function, compiler(function))
