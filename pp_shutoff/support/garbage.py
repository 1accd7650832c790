"""Keeping Python's garbage collector out of the way of a search."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

_YOUNG_OBJECTS = 50_000  # about one Pyomo model of a medium net


@contextmanager
def collected_seldom() -> Iterator[None]:
    """Every few models would set off a pass over all loaded libraries, which takes 0.3 s."""
    young, *older = gc.get_threshold()
    if not 0 < young < _YOUNG_OBJECTS:  # the user, or another search, has seen to it
        yield
        return
    gc.set_threshold(_YOUNG_OBJECTS, *older)
    try:
        yield
    finally:
        gc.set_threshold(young, *older)
