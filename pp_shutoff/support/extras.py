"""Importing what only some features need."""

from __future__ import annotations

from importlib import import_module
from typing import Any

from pp_shutoff.errors import MissingExtraError


def require(module: str, extra: str) -> Any:
    try:
        return import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise MissingExtraError(
            f'This needs {package}, which comes with the extra "{extra}". In a clone of pp_shutoff, '
            f'run: pip install ".[{extra}]"'
        ) from error
