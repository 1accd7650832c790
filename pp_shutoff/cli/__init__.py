"""The command `pp-shutoff`."""

import logging
import os
import sys
import threading
from collections.abc import Sequence

from pp_shutoff.cli.arguments import INTERRUPTED, make_parser
from pp_shutoff.cli.terminal import say
from pp_shutoff.errors import InfeasibleError, InputError, MissingExtraError, ShutoffError

_EXIT_CODES = {InputError: 2, MissingExtraError: 2, OSError: 2, InfeasibleError: 3, ShutoffError: 4}


def main(argv: Sequence[str] | None = None) -> int:
    code = _run(argv)
    is_solving = any(thread.name.startswith("HiGHS") for thread in threading.enumerate())
    if argv is None and code == INTERRUPTED and is_solving:
        # HiGHS can take seconds to notice a stop, and Python would wait for its thread.
        os._exit(code)
    return code


def _run(argv: Sequence[str] | None) -> int:
    arguments = make_parser().parse_args(argv)
    logging.getLogger("pandapower").setLevel(logging.CRITICAL)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")  # a name that the terminal cannot spell
    try:
        from pp_shutoff.cli import commands  # here, so that --help need not load pandapower
        from pp_shutoff.cli.display import saying_when_compiling
        from pp_shutoff.support.doubts import gathered

        with gathered() as reading, saying_when_compiling():
            return getattr(commands, arguments.command)(arguments, reading)
    except KeyboardInterrupt:
        say("pp-shutoff: interrupted.", sys.stderr)
        return INTERRUPTED
    except (ShutoffError, OSError) as error:
        from pp_shutoff.cli.wording import error_in_flags

        say(f"pp-shutoff: {error_in_flags(str(error))}", sys.stderr)
        return next(code for kind, code in _EXIT_CODES.items() if isinstance(error, kind))
