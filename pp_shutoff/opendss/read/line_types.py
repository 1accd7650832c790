"""The LineType of each line, as the script gives it.

DSS C-API 0.14 reads most of them as "oh", such as swt_disc, and any that is written in capitals.
"""

import re

from pp_shutoff.opendss.circuit import Element, properties
from pp_shutoff.opendss.commands import Interpreter
from pp_shutoff.opendss.engine import Engine

_TYPES = "oh ug ug_ts ug_cn swt_ldbrk swt_fuse swt_sect swt_rec swt_disc swt_brk swt_elbow busbar"
_MAY_SET = re.compile("linet|like", re.IGNORECASE)


class LineTypes:
    def __init__(self, dss: Engine, interpreter: Interpreter) -> None:
        self._dss, self._interpreter = dss, interpreter
        self._given: dict[str, str] = {}  # by line, line code or geometry

    def follow(self, command: str, kind: str) -> None:
        """`command` has just run, on an object of this class."""
        if command.startswith("clear"):
            self._given.clear()
        if kind not in ("line", "linecode", "linegeometry") or not _MAY_SET.search(command):
            return
        verb, _, rest = command.lower().partition(" ")
        words = list(self._interpreter.words(rest))
        for name, value in words:
            if name == "like":
                found = self._given.get(f"{kind}.{value}")
            elif name.startswith("linet"):
                found = next((own for own in _TYPES.split() if own.startswith(value)), None)
            else:
                continue
            if found:
                self._given |= dict.fromkeys(self._objects(verb, kind, words[0][1]), found)

    def of(self, line: Element) -> str:
        code, geometry = properties(self._dss, line.name, "LineCode", "Geometry")
        names = (
            name.lower() for name in (line.name, f"linecode.{code}", f"linegeometry.{geometry}")
        )
        return next((self._given[name] for name in names if name in self._given), "oh")

    def _objects(self, verb: str, kind: str, written: str) -> list[str]:
        if verb != "batchedit":
            return [self._dss.Element.Name().lower()]
        pattern = re.compile(written.partition(".")[2])
        self._dss.Basic.SetActiveClass(kind)
        return [
            f"{kind}.{name}" for name in self._dss.ActiveClass.AllNames() if pattern.search(name)
        ]
