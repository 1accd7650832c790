"""The file that a script means, though it was written on Windows or on another machine."""

import os
from pathlib import Path, PureWindowsPath

from pp_shutoff.errors import InputError


def find(written: str, folder: Path) -> Path | None:
    """From `folder`, in any letter case.

    Of a path from the root or from a drive that is not here, the longest tail that fits counts.
    """
    if os.path.exists(folder / written):
        return folder / written
    path = PureWindowsPath(written)
    parts = path.parts[bool(path.anchor) :]
    tails = range(len(parts) if path.anchor else 1)
    starts = [(Path(path.anchor.replace("\\", "/")), parts)] * bool(path.root)
    starts += [(folder, parts[skipped:]) for skipped in tails]
    return next(filter(None, (_in_any_case(*start) for start in starts)), None)


def _in_any_case(folder: Path, parts: tuple[str, ...]) -> Path | None:
    for part in parts:
        if not os.path.exists(folder / part):
            names = os.listdir(folder) if os.path.isdir(folder) else []
            alike = sorted(name for name in names if name.casefold() == part.casefold())
            if len(alike) > 1:
                raise InputError(
                    f"{part!r} may mean {' or '.join(alike)}. Spell it as one of them."
                )
            if not alike:
                return None
            part = alike[0]
        folder /= part
    return folder
