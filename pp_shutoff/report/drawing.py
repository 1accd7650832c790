"""The report's map. The lines are drawn once, and the marks once for each state."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from pp_shutoff.net.titles import labels_of
from pp_shutoff.report.scale import scale_of
from pp_shutoff.report.scene import Layout, markers, places, states, widths
from pp_shutoff.results.result import ShutoffResult
from pp_shutoff.support import Array

_SIZE, _MARGIN = 1000, 45


class Layer(NamedTuple):
    """What the map shows on top of the lines. Each place is SVG text."""

    periods: list[int]
    links: list[tuple[str, str]]  # a transformer or a coupler: its state and its points
    marks: list[tuple[str, str, str]]  # the kind, the place and the element's label
    steps: dict[str, list[int]]  # by place


class Drawing:
    def __init__(self, results: list[ShutoffResult], crs: Any) -> None:
        """`results` are the plans of one net, one for each period."""
        self._results, self._net = results, results[0].planned_net()
        self._layout = layout = Layout.of(self._net)
        everything = np.vstack([layout.points, *(part for own in layout.parts for part in own)])
        self._corner = np.array([everything[:, 0].min(), everything[:, 1].max()])
        self._zoom = _SIZE / (np.ptp(everything, axis=0).max() or 1)
        self.margin, self.size = _MARGIN, np.ptp(everything, axis=0) * self._zoom + 2 * _MARGIN
        self.is_schematic = layout.schematic
        scale = None if layout.schematic else scale_of(self._net, layout.routes, crs)
        self.scale = scale and scale._replace(km=scale.km / self._zoom)
        risk = np.nan_to_num([result.reading.line_risk for result in results])
        self.widths = widths(risk, risk.max(initial=0)).round(1)  # [period, line]

    def places(self, name: str, index: Iterable[int]) -> Array:
        layout = self._layout
        return self._placed(places(self._net, layout.points, layout.routes, name, index))

    def lines(self) -> Iterator[tuple[int, str, float, str]]:
        """Each part of a line as the first period has it: the line's row, state, width and points."""
        for row, state in enumerate(states(self._net, "line")):
            for part in self._layout.parts[row]:
                yield row, state, self.widths[0, row], self._text(self._placed(part))

    def layers(self) -> Iterator[Layer]:
        alike = defaultdict[Any, list[int]](list)
        for period, result in enumerate(self._results):
            state = result.state
            alike[state.opened, state.root.tobytes(), *labels_of(result.switching)].append(period)
        for periods in alike.values():
            result = self._results[periods[0]]
            net = result.planned_net() if periods[0] else self._net
            bus_state, steps = states(net, "bus"), defaultdict[str, list[int]](list)
            for row in result.orders.there.rows:
                steps[self._text(self.places(row["element"], [row["index"]]))].append(row["step"])
            yield Layer(
                periods,
                [
                    (bus_state[bus], self._text(self._placed(route)))
                    for route, bus in self._layout.links(net)
                ],
                [
                    (kind, self._text(self._placed(at)), label)
                    for kind, at, label in markers(net, self._layout)
                ],
                steps,
            )

    def _placed(self, points: Array) -> Array:
        return np.atleast_2d((points - self._corner) * (self._zoom, -self._zoom)).round(2) + 0.0

    @staticmethod
    def _text(placed: Array) -> str:
        return " ".join(f"{x:g},{y:g}" for x, y in placed.tolist())
