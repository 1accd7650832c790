"""Remembering what a function of arrays gives, where SciPy's overhead is most of its time."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])

_MOST_NODES, _MOST_CALLS = 200, 2000


def remembered_if_small(function: Function) -> Function:
    """For a function of a number of nodes and of arrays, that gives an array or a named tuple of them."""
    known: dict[tuple[object, ...], Any] = {}

    @functools.wraps(function)
    def call(count: int, *arrays: Any) -> Any:
        if count > _MOST_NODES:
            return function(count, *arrays)
        key = count, *((array.dtype.char, array.tobytes()) for array in arrays)
        if (found := known.get(key)) is None:
            if len(known) >= _MOST_CALLS:
                known.clear()
            found = known[key] = function(count, *arrays)
        return found._make(own.copy() for own in found) if hasattr(found, "_make") else found.copy()

    return cast(Function, call)
