"""The report's map. The lines are drawn once, and the page's script gives them each period's state."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from pp_shutoff.net.tables import Net
from pp_shutoff.report.scale import scale_of
from pp_shutoff.report.scene import Layout, markers, places, states, widths
from pp_shutoff.results.result import ShutoffResult
from pp_shutoff.support import Array

_SIZE, _MARGIN = 1000, 45

Periods = tuple[int, ...]


class Layers(NamedTuple):
    """What lies on top of the lines. Each thing stands once, under the periods that show it."""

    links: dict[
        Periods, list[tuple[str, str]]
    ]  # a transformer or a coupler: its state and its points
    marks: dict[Periods, list[tuple[str, str, str]]]  # the kind, the place and the element's label
    steps: dict[Periods, list[tuple[str, str]]]  # the place and the numbers


class Canvas:
    """A net's coordinates as those of the page."""

    def __init__(self, net: Net) -> None:
        self._net, self._layout = net, (layout := Layout.of(net))
        everything = np.vstack([layout.points, *(part for own in layout.parts for part in own)])
        self._corner = np.array([everything[:, 0].min(), everything[:, 1].max()])
        self._zoom = _SIZE / (np.ptp(everything, axis=0).max() or 1)
        self.margin, self.size = _MARGIN, np.ptp(everything, axis=0) * self._zoom + 2 * _MARGIN
        self.is_schematic = layout.schematic

    def places(self, name: str, index: Iterable[int]) -> Array:
        layout = self._layout
        return self._placed(places(self._net, layout.points, layout.routes, name, index))

    def routes(self, row: int) -> list[str]:
        """The points of each part of a line."""
        return [self.text(self._placed(part)) for part in self._layout.parts[row]]

    def _placed(self, points: Array) -> Array:
        return np.atleast_2d((points - self._corner) * (self._zoom, -self._zoom)).round(2) + 0.0

    @staticmethod
    def text(placed: Array) -> str:
        return " ".join(f"{x:g},{y:g}" for x, y in placed.tolist())


class Drawing(Canvas):
    def __init__(self, results: list[ShutoffResult], crs: Any) -> None:
        """`results` are the plans of one net, one for each period."""
        super().__init__(results[0].planned_net())
        self._results, layout = results, self._layout
        scale = None if layout.schematic else scale_of(self._net, layout.routes, crs)
        self.scale = scale and scale._replace(km=scale.km / self._zoom)
        # [period, line]
        self.risk = np.nan_to_num([result.reading.line_risk for result in results])

    def lines(self) -> Iterator[tuple[int, str, float, str]]:
        """Each part of a line as the first period has it: the line's row, state, width and points.

        The dead come first, so that none hides a live line on the same route.
        """
        width = widths(self.risk[0], self.risk.max(initial=0)).round(1)
        by_row = enumerate(states(self._net, "line"))
        for row, state in sorted(by_row, key=lambda own: own[1] != "dead"):
            for points in self.routes(row):
                yield row, state, width[row], points

    def layers(self) -> Layers:
        by_state: dict[Any, tuple[list[Any], list[Any]]] = {}
        by_period = []
        for result in self._results:
            if (key := (result.state.opened, result.state.root.tobytes())) not in by_state:
                by_state[key] = self._links_and_marks(
                    result.planned_net() if by_state else self._net
                )
            steps = defaultdict[str, list[str]](list)
            for row in result.orders.there.rows:
                steps[self.text(self.places(row["element"], [row["index"]]))].append(
                    str(row["step"])
                )
            by_period.append((*by_state[key], [(at, ", ".join(own)) for at, own in steps.items()]))
        return Layers(*map(_by_periods, zip(*by_period, strict=True)))

    def _links_and_marks(self, net: Net) -> tuple[list[Any], list[Any]]:
        state, links, marks = (
            states(net, "bus"),
            self._layout.links(net),
            markers(net, self._layout),
        )
        return (
            [(state[bus], self.text(self._placed(route))) for route, bus in links],
            [(kind, self.text(self._placed(at)), label) for kind, at, label in marks],
        )


def _by_periods(shown: Iterable[list[Any]]) -> dict[Periods, list[Any]]:
    periods, found = defaultdict[Any, list[int]](list), defaultdict[Periods, list[Any]](list)
    for period, things in enumerate(shown):
        for thing in dict.fromkeys(things):
            periods[thing].append(period)
    for thing, own in periods.items():
        found[tuple(own)].append(thing)
    return found
