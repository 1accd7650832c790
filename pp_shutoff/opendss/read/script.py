"""A master file and all that it redirects to, run as one script that names no other file."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path, PureWindowsPath
from typing import NamedTuple

from pp_shutoff.errors import InputError
from pp_shutoff.opendss.commands import (
    DESCRIBING,
    FILE_PROPERTIES,
    Command,
    Interpreter,
    Parameter,
    Vetted,
    quoted,
)
from pp_shutoff.opendss.engine import Engine, in_words, refusal, run
from pp_shutoff.opendss.read.line_types import LineTypes
from pp_shutoff.opendss.read.paths import find
from pp_shutoff.support.doubts import doubt
from pp_shutoff.support.files import UNICODE, FilePath, decode, existing, read_bytes

MAX_MB, MAX_COMMANDS, MAX_DEPTH = 100, 1_000_000, 50
_MAX_DATA_MB = 2000

_COORDINATES = ("buscoords", "latlongcoords")
# These change the circuit, but write files to do so, or leave it without phases.
_REFUSED = ("rephase", "estimate", "distribute", "makeposseq", "obfuscate")
_STEPPING = ("next", "capacity", "updatestorage", "finishtimestep", "doscmd", "variable")
_FILE_IN_ARRAY = re.compile(r"""\s*((?:sng|dbl)?file)\s*=\s*("[^"]*"|'[^']*'|[^\s,]+)(.*)""", re.I)
# What a snapshot reads of the shapes and curves that files may fill.
_IN_SNAPSHOT = {
    "loadshape": {"mult": "PMax", "qmult": "QMax"},
    "xycurve": {"xarray": "XArray", "yarray": "YArray"},
    "growthshape": {"year": "Year", "mult": "Mult"},
    **{kind: {} for kind in ("tshape", "priceshape", "spectrum")},
}


class _Line(NamedTuple):
    place: str
    folder: Path  # that its relative paths start from
    command: Vetted
    kind: str


class Script:
    """All files are read before any command runs, so that one past the limits is refused quickly."""

    def __init__(self, dss: Engine, master: FilePath) -> None:
        self._dss, self._interpreter = dss, Interpreter(dss)
        self.line_types = LineTypes(dss, self._interpreter)
        self._lines: list[_Line] = []
        self._coordinates: list[tuple[str, Path | Command]] = []  # in their order
        self._bytes = self._count = self._data_bytes = 0
        self._interpolates = False
        master = existing(master, MAX_MB)
        self._folder = master.parent
        self._read(master, ())

    def run(self) -> list[str]:
        """Returns the commands, with what they read from files in place of those."""
        stored = []
        for place, folder, command, kind in self._lines:
            with blaming(place):
                if command.head.startswith("clear") and self._dss.Basic.NumCircuits():
                    name = self._dss.Circuit.Name()
                    doubt(place, f"Clear discards Circuit.{name}, so no plan covers it.")
                found = [self._with_file(parameter, folder) for parameter in command.parameters]
                whole = command._replace(
                    parameters=[f or p for f, p in zip(found, command.parameters, strict=True)]
                )
                run(self._dss, str(whole))
                self.line_types.follow(str(whole), kind)
                filed = [parameter.name for parameter in found if parameter]
                stored.append(str(self._without_files(command, kind, filed) if filed else command))
        return stored

    def place_buses(self, scratch: str) -> None:
        """Last of all, when every bus is known. A plan needs no coordinates, so nothing here fails."""
        copy = Path(scratch, "coordinates.txt")
        for source, given in self._coordinates:
            command = str(given)
            if isinstance(given, Path):
                copy.write_text(_text(read_bytes(given, MAX_MB), given), "utf-8")
                source, command = command, f"{source} {quoted(str(copy))}"
            try:
                run(self._dss, command)
            except refusal() as error:
                cause = in_words(error).replace(str(copy), "the file")
                doubt(source, f"not all of its coordinates are read: {cause}")
        if self._interpolates:
            with suppress(refusal()):
                run(self._dss, "interpolate")

    def _read(self, path: Path, callers: tuple[Path, ...]) -> None:
        data = read_bytes(path, MAX_MB)
        lines = re.split(r"\r\n|\r|\n", _text(data, path).rstrip("\x1a"))
        self._bytes, self._count = self._bytes + len(data), self._count + len(lines)
        if self._bytes > MAX_MB * 2**20 or self._count > MAX_COMMANDS:
            raise InputError(
                f"With {path}, the feeder is past the limit of {MAX_MB} MB or {MAX_COMMANDS:,} lines."
            )
        self._folder, in_comment = path.parent, False
        for number, line in enumerate(lines, 1):
            if in_comment or line.lstrip().startswith("/*"):
                in_comment = "*/" not in line
                continue
            with blaming(place := f"{path}, line {number}"):
                called = self._take(command := self._interpreter.command(line), place)
                if called and (called.resolve() in callers or len(callers) > MAX_DEPTH):
                    raise InputError(f"the redirects to {called} go round in a circle.")
            if called:
                folder = self._folder
                self._read(called, (*callers, path.resolve()))
                self._folder = called.parent if command.verb == "compile" else folder

    def _take(self, command: Command, place: str) -> Path | None:
        """Returns the file that the command calls, if any."""
        verb, interpreter = command.verb, self._interpreter
        if verb == "set":
            for name, value in interpreter.options(command):
                if name == "datapath":
                    self._enter(value)
        if verb in ("clear", "clearall"):
            self._coordinates.clear()
        if verb in DESCRIBING:
            vetted = interpreter.vetted(command)
            self._lines.append(_Line(place, self._folder, vetted, interpreter.kind))
            for name, value in vetted.left_out:
                if name == "mode":
                    doubt(place, f"mode={value} is left out, since a plan is for one snapshot.")
                else:
                    doubt(place, f"{name} is left out, since no library is loaded.")
        elif verb in ("redirect", "compile", "cd", *_COORDINATES):
            return self._follow(verb, next(interpreter.words(command.rest), ("", ""))[1], place)
        elif verb == "setbusxy":
            self._coordinates.append((place, command))
        elif verb in _REFUSED:
            raise InputError(f"{verb} is not run here. Run it in OpenDSS, and save the circuit.")
        elif verb in _STEPPING or verb.startswith("_"):
            doubt(place, f"the command {verb} is left out.")
        self._interpolates |= verb == "interpolate"
        return None

    def _follow(self, verb: str, written: str, place: str) -> Path | None:
        if verb == "cd":
            self._enter(written)
        elif verb not in _COORDINATES:
            return self._file(written, self._folder, ".dss")
        elif (path := find(written, self._folder)) and path.is_file():
            self._coordinates.append((verb, path))
        else:
            name = PureWindowsPath(written).name
            doubt(place, f"the coordinates in {name!r} are left out, since there is no such file.")
        return None

    def _enter(self, written: str) -> None:
        """A folder that is not here was most likely meant for results."""
        if (folder := find(written, self._folder)) and folder.is_dir():
            self._folder = folder

    def _file(self, written: str, folder: Path, ending: str = "") -> Path:
        for name in (written, written + ending):
            if (path := find(name, folder)) and path.is_file():
                return path
        raise InputError(f"there is no file {written!r} in {folder}, in any letter case.")

    def _with_file(self, parameter: Parameter, folder: Path) -> Parameter | None:
        """The parameter with the whole path of the file that it names. None if it names none."""
        in_array = _FILE_IN_ARRAY.match(parameter.value)
        if not in_array and parameter.name not in FILE_PROPERTIES:
            return None
        path = self._file(in_array[2].strip("\"'") if in_array else parameter.value, folder)
        self._data_bytes += existing(path, MAX_MB).stat().st_size
        if self._data_bytes > _MAX_DATA_MB * 2**20:
            raise InputError(f"the shapes are past the limit of {_MAX_DATA_MB:,} MB.")
        whole = str(path.resolve())
        value = f"{in_array[1]}={quoted(whole)}{in_array[3]}" if in_array else whole
        return parameter._replace(value=value)

    def _without_files(self, command: Vetted, kind: str, filed: list[str]) -> Vetted:
        """The values as OpenDSS has just read them. Of a load shape, only the peak matters."""
        sources = _IN_SNAPSHOT.get(kind, dict(zip(filed, filed, strict=True)))
        values = [
            Parameter(name, self._dss.Properties.Value(source).strip("[]"))
            for name, source in sources.items()
        ]
        kept = [p for p in command.parameters if p.name not in (*filed, "action", *sources)]
        if kind == "loadshape":
            kept = [p for p in kept if p.name not in ("hour", "pmult")]
            kept += [Parameter("npts", "1"), Parameter("interval", "1")]
        return command._replace(parameters=kept + values)


@contextmanager
def blaming(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {problem}" for problem in error.problems) from None
    except refusal() as error:
        raise InputError(f"{place}: {in_words(error)}") from None


def _text(data: bytes, path: Path) -> str:
    """One code page serves all files, or a bus that two of them name could become two buses."""
    return decode(data, path, among=(*UNICODE, "cp1252", "latin-1"))
