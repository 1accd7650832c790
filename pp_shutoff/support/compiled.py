"""Compiling with Numba. That takes some seconds, once after an installation, at the first import."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])
Records = Any  # an array of records, or one of them. Compiled code reads a field as an attribute.


def inner(function: Function) -> Function:
    """For a function that only compiled code calls. It may not allocate an array."""
    # Counting the references to each array at each call would take most of the time.
    options = {
        "_nrt": False,
        "forceinline": True,
        "no_cpython_wrapper": True,
        "no_cfunc_wrapper": True,
    }
    return cast(Function, numba.njit(error_model="numpy", **options)(function))


def entry(*example: Any) -> Callable[[Function], Function]:
    """For a function that Python calls, with arguments of the same types as these."""

    def compiled(function: Function) -> Function:
        # The cache would miss a change to a function that this one calls in a file beside it.
        files = sorted(Path(function.__code__.co_filename).parent.glob("*.py"))
        digest = hashlib.sha256(b"".join(file.read_bytes() for file in files))
        function.__qualname__ += digest.hexdigest()[:8]
        signature, options = (
            tuple(map(numba.typeof, example)),
            {"error_model": "numpy", "nogil": True},
        )
        try:
            return cast(Function, numba.njit(signature, cache=True, **options)(function))
        except (RuntimeError, OSError):  # no folder may be written to
            return cast(Function, numba.njit(signature, **options)(function))

    return compiled


def layout(**kinds: type) -> np.dtype[Any]:
    return np.dtype(
        [(name, np.int64 if kind is int else kind) for name, kind in kinds.items()], align=True
    )


def records(fields: np.dtype[Any], count: int, **columns: Any) -> Records:
    """The fields that are left out are zero."""
    table = np.zeros(count, fields)
    for name, column in columns.items():
        table[name] = column
    return table
