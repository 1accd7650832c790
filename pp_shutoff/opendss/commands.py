"""Single OpenDSS commands: which may run, and with which of their parameters.

A script can start programs, load libraries and write files. So only the commands that describe a
circuit run, under their full names. OpenDSS's own parser splits them into words.
"""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cache
from typing import NamedTuple

from pp_shutoff.errors import InputError
from pp_shutoff.opendss.engine import Engine, borrowed_engine, refusal

_EDITS = {"new", "edit", "batchedit", "more", "m", "~"}
_ON_AN_ELEMENT = {"select", "enable", "disable", "open", "close"}
_WITH_OPTIONS = {"set", "solve"}
_OTHERS = (
    "clear clearall reset init buildy calcvoltagebases setkvbase makebuslist reprocessbuses "
    "allocateloads setloadandgenkv reconductor reduce remove var"
)
DESCRIBING = _EDITS | _ON_AN_ELEMENT | _WITH_OPTIONS | set(_OTHERS.split())

_OUTPUT_OPTIONS = (
    "editor datapath log recorder querylog tracecontrol demandinterval diverbose overloadreport "
    "voltexceptionreport casename showexport showreports registryupdate dssvisualizationtool "
    "parallel activeactor cpu number keeplist autobuslist"
)
_LIBRARIES = {"usermodel", "userdata", "shaftmodel", "shaftdata", "dynadll", "dynadata"}
_OUTPUT_PROPERTIES = {"debugtrace", "memorymapping"}
FILE_PROPERTIES = {"csvfile", "sngfile", "dblfile", "pqcsvfile"}
_GUARDED = _LIBRARIES | _OUTPUT_PROPERTIES | FILE_PROPERTIES | {"action"}
_FROM_ONE = ("monitoredterm", "switchedterm", "winding", "tapwinding")  # less crashes OpenDSS
_HARMLESS_ACTIONS = ("n", "o", "c")  # normalize, open and close; the others save files

_FIRST_WORD = re.compile(r"[\s,]*([^\s,=!/]*)\s*(=?)")
_PLAIN = re.compile(r"[\w.:+%#$&*|\\-]+")
_QUOTES = ('""', "''", "[]", "{}", "()")
_AT = "\ue000"  # stands in for "@", on which the parser crashes outside a script


class Parameter(NamedTuple):
    name: str  # in full and in lower case
    value: str

    def __str__(self) -> str:
        return f"{self.name}={quoted(self.value)}"


class Command(NamedTuple):
    verb: str  # in full and in lower case; empty for a comment
    rest: str

    def __str__(self) -> str:
        return f"{self.verb} {self.rest}".strip()


class Vetted(NamedTuple):
    """A command, less what may not run."""

    head: str  # with its object
    parameters: list[Parameter]
    left_out: list[Parameter]  # those that change a result

    def __str__(self) -> str:
        return " ".join([self.head, *map(str, self.parameters)])


def quoted(word: str) -> str:
    """A name or value as one word of a command, whatever it holds."""
    if _PLAIN.fullmatch(word):
        return word
    if marks := next((pair for pair in _QUOTES if pair[1] not in word), None):
        return marks[0] + word + marks[1]
    raise InputError(f"{word!r} holds every kind of quote, so no OpenDSS command can name it.")


class Interpreter:
    """Follows a script from command to command, just far enough to know what each is about."""

    def __init__(self, dss: Engine) -> None:
        self._dss = dss
        self._verbs, self._options, self._properties = _vocabulary()
        self._variables: dict[str, str] = {}
        self.kind = ""  # the class that "~" goes on with

    def command(self, line: str) -> Command:
        first = _FIRST_WORD.match(line)
        assert first
        word, rest = first[1], line[first.end() :].strip()
        if first[2]:  # as in "Line.a.length=2", or "length=2" for the last object
            element, _, name = word.rpartition(".")
            return Command("edit" if element else "~", f"{element} {name}={rest}".strip())
        if not word and (not rest or rest.startswith(("!", "//"))):
            return Command("", "")
        if not (verb := _in_full(word, self._verbs)):
            raise InputError(f"{line.strip()[:40]!r} is no OpenDSS command.")
        if verb == "var":
            self._variables |= {name.lower(): value for name, value in self.words(rest)}
        return Command(verb, rest)

    def words(self, text: str) -> Iterator[tuple[str, str]]:
        """The name, if it has one, and the value of each parameter."""
        parser = self._dss.Parser
        parser.CmdString(text.replace("@", _AT))
        while True:
            name, value = parser.NextParam(), parser.StrValue()
            if not value:
                return
            yield name.replace(_AT, "@"), self._expanded(value.replace(_AT, "@"))

    def options(self, command: Command) -> list[Parameter]:
        return _named(list(self.words(command.rest)), self._options)

    def vetted(self, command: Command) -> Vetted:
        """For a command that is among `DESCRIBING`."""
        verb, rest = command
        if verb in _WITH_OPTIONS:
            return self._with_options(command)
        head, words = verb, self.words(rest)
        if verb in ("new", "edit", "batchedit", *_ON_AN_ELEMENT):
            element = next(words, ("", ""))[1]
            head = f"{verb} {quoted(element)}"
            self._note_kind(element)
        names = self._properties.get(self.kind, [])
        if verb not in _EDITS or (_GUARDED.isdisjoint(names) and "file" not in rest.lower()):
            return Vetted(str(command), [], [])
        parameters = _named(list(words), names)
        for name, value in parameters:
            if name in _FROM_ONE and re.fullmatch(r"-.*|[0.]+", value):
                raise InputError(f"{name}={value} does not exist. OpenDSS counts from 1.")
        kept = [
            p
            for p in parameters
            if p.name not in _LIBRARIES | _OUTPUT_PROPERTIES
            and (p.name != "action" or p.value.lower().startswith(_HARMLESS_ACTIONS))
        ]
        return Vetted(head, kept, [p for p in parameters if p.name in _LIBRARIES])

    def _with_options(self, command: Command) -> Vetted:
        options = self.options(command)
        for name, value in options:
            if name in ("type", "class", "element", "object"):
                self._note_kind(value + "." * (name in ("type", "class")))
        in_time = [p for p in options if p.name == "mode" and not p.value.lower().startswith("s")]
        # Any mode resets the controls, and may so close a line.
        kept = [
            p._replace(value="snapshot") if p in in_time else p
            for p in options
            if p.name not in _OUTPUT_OPTIONS.split()
        ]
        return Vetted(command.verb, kept, in_time)

    def _note_kind(self, element: str) -> None:
        kind, dot, _ = element.lower().partition(".")
        if dot and kind:
            self.kind = "vsource" if kind == "circuit" else kind

    def _expanded(self, value: str) -> str:
        return re.sub(r"(?<!\w)@\w+", lambda at: self._variables.get(at[0].lower(), at[0]), value)


@cache
def _vocabulary() -> tuple[list[str], list[str], dict[str, list[str]]]:
    """The commands, the options, and the properties by class."""
    with borrowed_engine() as dss:
        executive, properties = dss.Executive, {}
        dss.Text.Command("new circuit.sample")
        for kind in dss.Basic.Classes():
            with suppress(refusal()):  # a control complains that it has nothing to control
                dss.Text.Command(f"new {kind}.sample")
            properties[kind.lower()] = [name.lower() for name in dss.Element.AllPropertyNames()]
        verbs = [executive.Command(n + 1).lower() for n in range(executive.NumCommands())]
        options = [executive.Option(n + 1).lower() for n in range(executive.NumOptions())]
    return verbs, options, properties


def _in_full(word: str, names: Sequence[str]) -> str:
    """As in OpenDSS, an abbreviation stands for the first name that begins with it."""
    word = word.lower()
    return word if word in names else next((n for n in names if word and n.startswith(word)), "")


def _named(words: list[tuple[str, str]], names: Sequence[str]) -> list[Parameter]:
    """A value without a name belongs to the property that follows the one before."""
    parameters, place = [], -1
    for name, value in words:
        full = _in_full(name, names) if name else "".join(names[place + 1 : place + 2])
        if not full:
            raise InputError(f"OpenDSS knows no parameter {name or value!r} here.")
        place = names.index(full)
        parameters.append(Parameter(full, value))
    return parameters
