"""The report's map. The lines are drawn once, and carry their state for each period."""

from collections import defaultdict
from collections.abc import Iterator
from html import escape
from typing import Any

import numpy as np

from pp_shutoff.net.tables import Net, numbers
from pp_shutoff.report.markup import note
from pp_shutoff.report.scale import scale_of
from pp_shutoff.report.scene import (
    STYLES,
    WIDTH_NOTE,
    Layout,
    markers,
    place,
    states,
    titles,
    widths,
)
from pp_shutoff.results.result import ShutoffResult
from pp_shutoff.support import Array

_SIZE, _MARGIN = 1000, 45
_SHAPES = {
    "s": '<path d="M-6-6h12v12h-12z"/>',
    "^": '<path d="M0-8l8 14h-16z"/>',
    "o": '<circle r="5.5"/>',
    "X": '<path d="M0-3l4-4 3 3-4 4 4 4-3 3-4-4-4 4-3-3 4-4-4-4 3-3z"/>',
}
_CONTROLS = (
    '<p class="controls"><button id="zoom-in">Zoom in</button><button id="zoom-out">Zoom out</button>'
    '<button id="zoom-reset">Whole net</button><button id="back" hidden>Back to the table</button> '
    "<span>Drag to move, and point at a line for its figures. A step or an area in the tables below "
    "shows itself here.</span></p>"
)


class Drawing:
    def __init__(self, results: list[ShutoffResult], crs: Any) -> None:
        """`results` are the plans of one net, one for each period."""
        self._results, self._nets = results, [result.planned_net() for result in results]
        self._layout = layout = Layout.of(self._nets[0])
        everything = np.vstack([layout.points, *(part for own in layout.parts for part in own)])
        self._corner = np.array([everything[:, 0].min(), everything[:, 1].max()])
        self._zoom = _SIZE / (np.ptp(everything, axis=0).max() or 1)
        self._size = np.ptp(everything, axis=0) * self._zoom + 2 * _MARGIN
        self._scale = None if layout.schematic else scale_of(self._nets[0], layout.routes, crs)

    def spot(self, element: str, index: int) -> str:
        """Where a device is drawn."""
        layout = self._layout
        return self._xy(place(self._nets[0], layout.points, layout.routes, element, index))

    def html(self) -> str:
        periods = (
            f'<g data-period="{n}"{" hidden" * bool(n)}>{"".join(self._marks(result, net))}</g>'
            for n, (result, net) in enumerate(zip(self._results, self._nets, strict=True))
        )
        remarks = [WIDTH_NOTE, "A marked switch is not in its normal position."]
        remarks.append("The numbers are steps; where they crowd, zoom in for the rest.")
        if self._layout.schematic:
            remarks.append("The net has no coordinates, so the layout is schematic.")
        elif self._scale is None:
            remarks.append("The coordinates do not fit the lines' lengths, so there is no scale.")
        across, down = self._size
        return (
            f'<section class="map"><h2>Map</h2>{_CONTROLS}<svg id="map" role="img" '
            f'aria-label="Map of the plan" viewBox="{-_MARGIN} {-_MARGIN} {across:.0f} {down:.0f}">'
            f"{''.join(self._lines())}{''.join(periods)}{self._scale_bar()}"
            '<g id="ring" hidden><g class="mark"><circle r="15"/><text y="32"></text></g></g></svg>'
            f'<ul class="legend">{"".join(map(_legend_entry, STYLES))}</ul>{note(" ".join(remarks))}'
            '<div id="tip" hidden></div></section>'
        )

    def _xy(self, points: Array) -> str:
        placed = np.atleast_2d((points - self._corner) * (self._zoom, -self._zoom))
        return " ".join(f"{x:.2f},{y:.2f}" for x, y in placed.tolist())

    def _lines(self) -> Iterator[str]:
        nets = self._nets
        state = np.array([states(net, "line") for net in nets]).T
        risk = np.array([numbers(net.res_shutoff_line, "risk_if_live", 0) for net in nets]).T
        block = nets[0].res_shutoff_line.block.to_numpy()
        area = np.array([np.append(result.block_areas, 0)[block] for result in self._results]).T
        width = widths(risk, risk.max(initial=0))
        for row, title in enumerate(titles(nets[0], "line")):
            yield from (
                f'<polyline class="line {state[row, 0]}" points="{self._xy(part)}" '
                f'stroke-width="{width[row, 0]:.1f}" data-tip="{escape(title)}" '
                f'data-states="{" ".join(state[row])}" data-areas="{" ".join(map(str, area[row]))}" '
                f'data-risks="{" ".join(f"{r:.3g}" for r in risk[row])}" '
                f'data-widths="{" ".join(f"{w:.1f}" for w in width[row])}"/>'
                for part in self._layout.parts[row]
            )

    def _marks(self, result: ShutoffResult, net: Net) -> Iterator[str]:
        layout, bus_state = self._layout, states(net, "bus")
        for route, bus in layout.links(net):
            yield f'<polyline class="{bus_state[bus]}" points="{self._xy(route)}"/>'
        for mark in markers(net, layout):
            tip = f"{escape(mark.label)}, {STYLES[mark.kind].label.lower()}"
            at = self._xy(mark.point)
            yield f'<g transform="translate({at})" data-tip="{tip}">{_symbol(mark.kind)}</g>'
        # An area without a line is shown by one of its buses.
        areas, rows = np.unique(
            np.append(result.block_areas, 0)[net.res_shutoff_bus.block], return_index=True
        )
        for area, row in zip(areas[areas > 0], rows[areas > 0], strict=True):
            yield f'<polyline class="anchor" data-anchor="{area}" points="{self._xy(layout.points[row])}"/>'
        steps = defaultdict[str, list[str]](list)
        for step, element, index in result.switching[["step", "element", "index"]].itertuples(
            index=False
        ):
            steps[self.spot(element, index)].append(str(step))
        for spot, own in steps.items():
            yield (
                f'<g class="step" transform="translate({spot})"><g class="mark"><circle r="2"/>'
                f'<text x="8" y="-6">{", ".join(own)}</text></g></g>'
            )

    def _scale_bar(self) -> str:
        """The page's script gives it a round length."""
        if self._scale is None:
            return ""
        about = "about " * (not self._scale.is_exact)
        km = self._scale.km / self._zoom
        return (
            f'<g id="scale-bar" data-km="{km:.6g}" data-about="{about}" '
            f'transform="translate({10 - _MARGIN},{self._size[1] - _MARGIN - 10:.0f})">'
            f'<path d="M0,0h100"/><g class="mark"><text y="-7">{about}{100 * km:.3g} km</text></g></g>'
        )


def line_css() -> str:
    return "".join(
        f".{kind}{{stroke:{style.colour}}}" for kind, style in STYLES.items() if not style.marker
    )


def _symbol(kind: str) -> str:
    return f'<g class="mark" fill="{STYLES[kind].colour}">{_SHAPES[STYLES[kind].marker]}</g>'


def _legend_entry(kind: str) -> str:
    sample = (
        _symbol(kind)
        if STYLES[kind].marker
        else f'<polyline class="{kind}" points="-12,0 12,0" stroke-width="3"/>'
    )
    return f'<li><svg viewBox="-12 -10 24 20" width="24" height="20">{sample}</svg>{STYLES[kind].label}</li>'
