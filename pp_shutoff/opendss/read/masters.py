"""From one master file, or from several, to one net."""

import math
import os
from collections import Counter
from collections.abc import Iterable
from concurrent.futures import Executor
from pathlib import Path
from typing import NamedTuple

from pp_shutoff.errors import InputError
from pp_shutoff.net.checks import MAX_BUSES
from pp_shutoff.net.tables import Net
from pp_shutoff.opendss.feeders import joined_net
from pp_shutoff.opendss.read.reader import read_feeder, with_runpp_options
from pp_shutoff.opendss.read.script import MAX_MB
from pp_shutoff.opendss.stored import ALONE, store
from pp_shutoff.support.clock import Clock
from pp_shutoff.support.doubts import Reading, apart, pass_on, reader
from pp_shutoff.support.files import FilePath, existing
from pp_shutoff.support.workers import run_all

MAX_FEEDERS = 1000


class _Read(NamedTuple):
    net: Net
    script: str
    reading: Reading


@reader
def from_opendss(path: FilePath | Iterable[FilePath], *, executor: Executor | None = None) -> Net:
    """Read OpenDSS feeders. The net carries them along, so OpenDSS judges each plan for that net.

    Args:
        path: A master file, or a list of them. With a list, each table has the column `feeder`. A
            feeder is named by its file, or by its folder where the files' names are the same.
        executor: Where to read several. Left out, a long reading uses the cores.

    Raises:
        InputError: A file is missing, broken or too large. The message names it, and the line.
    """
    if isinstance(path, str | bytes | os.PathLike) or not isinstance(path, Iterable):
        net, script = read_feeder(path)
        store(net, {ALONE: script})
        return net
    if not isinstance(executor, Executor | None):
        raise InputError(f"executor is {executor!r}. Give a concurrent.futures.Executor.")
    paths = _masters(list(path))
    names, found = names_from_paths(paths), run_all(_read, paths, executor, Clock(math.inf))
    pairs = list(zip(names, found, strict=True))
    if failed := [(name, own) for name, own in pairs if isinstance(own, list)]:
        raise InputError(f"Feeder {name}: {text}" for name, own in failed for text in own)
    read = {name: own for name, own in pairs if isinstance(own, _Read)}
    for own in read.values():
        pass_on(own.reading)
    if (buses := sum(len(own.net.bus) for own in read.values())) > MAX_BUSES:
        raise InputError(f"The feeders have {buses:,} buses, and the limit is {MAX_BUSES:,}.")
    net = with_runpp_options(joined_net({name: own.net for name, own in read.items()}))
    store(net, {name: own.script for name, own in read.items()})
    return net


def names_from_paths(paths: list[Path]) -> list[str]:
    """They differ in more than their letter case, since each names a file.

    Those that share a name take that of the next folder up. Failing that, they are numbered.
    """
    choices = [[path.stem, *(p.name for p in path.absolute().parents if p.name)] for path in paths]
    choices = [[name for name in own if name != ".."] for own in choices]
    while True:
        counts = Counter(own[0].casefold() for own in choices)
        if not (shared := [own for own in choices if counts[own[0].casefold()] > 1 and own[1:]]):
            break
        for own in shared:
            del own[0]
    if max(counts.values()) > 1:
        return [f"{path.stem}_{number}" for number, path in enumerate(paths, 1)]
    return [own[0] for own in choices]


def _masters(given: list[FilePath]) -> list[Path]:
    """What shows without reading is refused at once."""
    if not 0 < len(given) <= MAX_FEEDERS:
        raise InputError(f"There are {len(given):,} master files. Give 1 to {MAX_FEEDERS:,}.")
    paths, problems = dict[Path, Path](), list[str]()
    for own in given:
        try:
            path = existing(own, MAX_MB)
        except InputError as error:
            problems += error.problems
            continue
        problems += [f"{path} is given twice. Keep one."] * (path.resolve() in paths)
        paths[path.resolve()] = path
    if problems:
        raise InputError(problems)
    return list(paths.values())


def _read(path: Path, clock: Clock) -> _Read | list[str]:
    """Or else its problems, so that one message names every feeder that has some."""
    try:
        with apart() as reading:
            return _Read(*read_feeder(path), reading)
    except InputError as error:
        return list(error.problems)
