"""Printing that no reader can cut a command short by."""

import os
import sys
from typing import TextIO


def say(text: object, stream: TextIO | None = None) -> None:
    """Once the reader of a pipe has gone, the rest goes nowhere, and the work goes on."""
    stream = stream or sys.stdout
    try:
        print(text, file=stream, flush=True)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
