"""The report's map. The lines are drawn once, and carry their state for each period."""

from __future__ import annotations

from html import escape

import numpy as np

from pp_shutoff.grid.tables import Array, Net, numbers
from pp_shutoff.report.scene import STYLES, WIDTH_NOTE, Layout, markers, states, titles, widths

_SIZE, _MARGIN = 1000, 25
_SHAPES = {
    "s": '<path d="M-6-6h12v12h-12z"/>',
    "^": '<path d="M0-8l8 14h-16z"/>',
    "o": '<circle r="5.5"/>',
    "X": '<path d="M0-3l4-4 3 3-4 4 4 4-3 3-4-4-4 4-3-3 4-4-4-4 3-3z"/>',
}


def map_html(nets: list[Net]) -> str:
    """`nets` hold the plans of one net, one for each period."""
    layout = Layout.of(nets[0])
    everything = np.vstack([layout.points, *layout.routes])
    corner = np.array([everything[:, 0].min(), everything[:, 1].max()])
    scale = _SIZE / (np.ptp(everything, axis=0).max() or 1)

    def xy(points: Array) -> str:
        placed = np.atleast_2d((points - corner) * (scale, -scale))
        return " ".join(f"{x:.2f},{y:.2f}" for x, y in placed.tolist())

    state = np.array([states(net, "line") for net in nets]).T
    risk = np.array([numbers(net.res_shutoff_line, "risk_if_live", 0) for net in nets]).T
    width = widths(risk, risk.max(initial=0))
    parts = [
        f'<polyline class="line {kinds[0]}" points="{xy(route)}" stroke-width="{wide[0]:.1f}" '
        f'data-tip="{escape(title)}" data-states="{" ".join(kinds)}" '
        f'data-risks="{" ".join(f"{r:.3g}" for r in risks)}" '
        f'data-widths="{" ".join(f"{w:.1f}" for w in wide)}"/>'
        for route, title, kinds, risks, wide in zip(
            layout.routes, titles(nets[0], "line"), state, risk, width, strict=True
        )
    ]
    for period, net in enumerate(nets):
        bus_state = states(net, "bus")
        parts.append(f'<g data-period="{period}"{" hidden" * bool(period)}>')
        parts += [
            f'<polyline class="{bus_state[bus]}" points="{xy(r)}"/>' for r, bus in layout.links(net)
        ]
        parts += [
            f'<g transform="translate({xy(mark.point)})" '
            f'data-tip="{escape(mark.label)}, {STYLES[mark.kind].label.lower()}">{_symbol(mark.kind)}</g>'
            for mark in markers(net, layout)
        ]
        parts.append("</g>")
    across, down = np.ptp(everything, axis=0) * scale + 2 * _MARGIN
    note = (
        f"{WIDTH_NOTE} A marked switch is not in its normal position."
        + " The net has no coordinates, so the layout is schematic." * layout.schematic
    )
    return (
        f'<svg id="map" role="img" aria-label="Map of the plan" '
        f'viewBox="{-_MARGIN} {-_MARGIN} {across:.0f} {down:.0f}">'
        f'{"".join(parts)}</svg><ul class="legend">{"".join(map(_legend_entry, STYLES))}</ul>'
        f'<p class="note">{note}</p>'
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
