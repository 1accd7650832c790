"""What a plan and a schedule share: the figures of their search, and how they show themselves."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from datetime import datetime
from functools import cached_property
from html import escape
from typing import Any

import pandas as pd

from pp_shutoff.errors import listing
from pp_shutoff.results.customers.course import Outcome
from pp_shutoff.results.customers.outlook import Outlook
from pp_shutoff.search.monitor import Progress
from pp_shutoff.search.stage import Proof
from pp_shutoff.support.warning import Rank, RankedWarning

_MOST_ROWS = 20


class Searched(ABC):
    def __init__(self, proof: Proof, history: list[Progress], files: list[str]) -> None:
        self._proof, self._history, first = proof, history, proof.stages[0]
        self.objective, self.bound, self.gap = first.objective, first.bound, first.gap
        self.status, self.timed_out = proof.status, any(own.timed_out for own in proof.stages)
        self._files, self.made = files, datetime.now().astimezone()
        self._of_inputs: list[RankedWarning] = []

    @cached_property
    def outlook(self) -> Outlook:
        """A call with weather or accounts sets its own."""
        return Outlook(self.outcomes)

    @property
    @abstractmethod
    def outcomes(self) -> list[Outcome]:
        """One for each period."""

    @property
    def files(self) -> list[str]:
        return list(dict.fromkeys(self._files + self.outlook.files))

    @property
    def spared(self) -> pd.DataFrame:
        """The customers who stay on, though their feeder has a line off, by what keeps them on."""
        return self.outlook.spared

    @property
    def decisions(self) -> pd.DataFrame | None:
        """With weather: the lines that it turns off or puts under watch, and why."""
        return self.outlook.weather and self.outlook.weather.decisions

    @property
    def warned(self) -> pd.DataFrame | None:
        """With weather: the loads that go off, or may."""
        return self.outlook.weather and self.outlook.warned

    @property
    def notices(self) -> pd.DataFrame | None:
        """With accounts: each notice, and its window."""
        return self.outlook.mailing and self.outlook.mailing.table

    @property
    def stages(self) -> pd.DataFrame:
        """Each objective in its order, with its value, its bound, and whether it was cut short."""
        return pd.DataFrame(self._proof.stages).set_index("name").rename_axis("stage")

    @property
    def history(self) -> pd.DataFrame:
        """A row for each better plan, and for each better bound on the first objective."""
        return pd.DataFrame(self._history, columns=Progress._fields)

    @property
    def status_in_words(self) -> str:
        later = (own for own in self._proof.unproven if own is not self._proof.stages[0])
        gaps = "".join(f", gap on {own.name} {own.gap:.2%}" for own in later)
        return f"{self.status}, gap {self.gap:.2%}{gaps}"

    @property
    def warnings(self) -> list[str]:
        return self.worded_warnings(lambda warning: warning)

    @abstractmethod
    def worded_warnings(self, reworded: Callable[[RankedWarning], RankedWarning]) -> list[str]:
        """As sentences, for a reader who needs them `reworded`."""

    def note_inputs(self, files: list[str], warnings: list[RankedWarning]) -> None:
        """For a caller that has read files of its own."""
        self._files, self._of_inputs = files, warnings

    def _run_warnings(self) -> list[RankedWarning]:
        fact = (
            "The search was stopped and so cut short. The plan is checked, but may not be the best."
        )
        is_cut_short = self._proof.stopped and self.timed_out
        return (
            [RankedWarning(Rank.CHECK, fact)] * is_cut_short
            + self._of_inputs
            + self.outlook.warnings
        )

    def _search_summary(self) -> dict[str, Any]:
        stages = [stage._asdict() for stage in self._proof.stages]
        return {"timed_out": self.timed_out, "stages": stages} | self.outlook.summary()


def in_summary(lines: Mapping[str, str]) -> dict[str, str]:
    return {label.lower().replace(" ", "_"): text for label, text in lines.items()}


def printed(lines: Mapping[str, str], warnings: Iterable[str]) -> str:
    figures = [f"{label:<14} {text}" for label, text in lines.items()]
    return "\n".join(figures + [f"Warning: {warning}" for warning in warnings])


def shown(
    lines: Mapping[str, str], warnings: Iterable[str], tables: Mapping[str, pd.DataFrame]
) -> str:
    rows = [*lines.items(), *(("Warning", warning) for warning in warnings)]
    cells = "".join(
        f'<tr><th>{k}</th><td style="text-align:left">{escape(v)}</td></tr>' for k, v in rows
    )
    parts = [f"<h4>{title}</h4>{_html(table)}" for title, table in tables.items() if len(table)]
    # Jupyter would set the text between two dollar signs as mathematics.
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><table>{cells}</table>{"".join(parts)}</div>'
    )


def _html(table: pd.DataFrame) -> str:
    short = table.map(lambda cell: listing(cell, 3) if isinstance(cell, list) else cell)
    return short.to_html(index=False, max_rows=_MOST_ROWS, na_rep="", float_format="{:.4g}".format)
