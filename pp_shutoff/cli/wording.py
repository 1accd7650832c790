"""The library's messages in the command line's terms: flags and sheets for arguments and columns."""

import re
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from pp_shutoff.net.columns import IN_SHEETS, UNIT
from pp_shutoff.net.options import Options
from pp_shutoff.net.record.rules import OF_SCHEDULES, WEATHER_RULE
from pp_shutoff.results.sentences import carried_in_words
from pp_shutoff.support.warning import RankedWarning

ARGUMENTS = {own.name for own in fields(Options)}.difference(
    ("customize", "executor", "progress", "solver_options", "ac_check", "rules", "carried")
).union(
    OF_SCHEDULES,
    WEATHER_RULE,
    ("crs", "variable", "accounts", "now", "classes_above", "match", "decimal", "encoding"),
    ("all_clear", "log"),
    ("weather", "budget", "hours", "extra_plans", "switch_cost", "bury_cost"),
    ("cover_cost", "cover_factor", "cover_wind", "cover_gust"),
)
# A word such as "start" is an argument only before "=". What already names its flag stays.
_WITH_VALUE = re.compile(
    r"""(?<![\w.'"-])(\w+)=(True|False|"[^"]*"|[\d.]*\d|(?=[.,:]?(?: |$)))(?!,? or (?:with )?--)"""
)
_BARE = re.compile(r"(?<![\w.-])([a-z]+(?:_[a-z]+)+|crs)\b")
_COLUMN = re.compile(r"\b([a-z_3]+)\.([a-z_]{2,})\b")
_SHEETS = {"line": "lines", "load": "loads", "switch": "switches"} | dict.fromkeys(
    ("gen", "sgen", "storage"), "units"
)


def error_in_flags(text: str) -> str:
    """An error may quote the user's own words, so only what is plainly an argument changes."""
    return _WITH_VALUE.sub(_flag, text)


def in_flags(text: str) -> str:
    """For text that is all ours, such as advice."""
    text = _BARE.sub(_flag, error_in_flags(text)).replace("run_schedule", "pp-shutoff schedule")
    return _COLUMN.sub(_column, text)


def advised_in_flags(warning: RankedWarning) -> RankedWarning:
    return warning._replace(advice=in_flags(warning.advice))


def carried_in_flags(carried: Mapping[str, Any]) -> str:
    """The values may be the user's own words, such as a column of risk."""
    return "; ".join(_carried(name, value) for name, value in carried.items())


def _carried(name: str, value: Any) -> str:
    if name not in ARGUMENTS:
        return carried_in_words({name: value})
    if isinstance(value, bool):
        return in_flags(f"{name}={value}")
    return carried_in_words({in_flags(f"{name}="): value})


def _flag(match: re.Match[str]) -> str:
    name, _, value = match[0].partition("=")
    if name not in ARGUMENTS:
        return match[0]
    flag = name.replace("_", "-")
    if match[0] == 'normalize="event"':
        return "--normalize-event"
    if value in ("True", "False"):
        return f"--{'no-' * (value == 'False')}{flag}"
    return f"--{flag} {value.strip(chr(34)) if value[1:-1].isalpha() else value}".rstrip()


def _column(match: re.Match[str]) -> str:
    table, column = match[1], match[2]
    if table == "net":
        return f"the net's {column} table"
    sheet = _SHEETS.get(table)
    if sheet and column in IN_SHEETS[UNIT if sheet == "units" else table]:
        return f"{column} in the sheet of --{sheet}"
    return f"{column} in the net's {table} table"
