"""The compiled loop of the backward/forward sweep. `radial` has its equations."""

import numpy as np

from pp_shutoff.support import Array
from pp_shutoff.support.compiled import Records, entry, inner, layout

LIGHT, HEAVY = 0, 1
PLACE = layout(
    parent=int, two_z=complex, gain=float, shunt=complex, low=float, high=float, loss=complex
)

_SETTLED = 1e-6
_MOST_SWEEPS = 15


@inner
def _within(place: Records, w: float) -> float:
    """Only states within the limits matter, and keeping to them rules out a collapse."""
    return min(max(w * place.gain, place.low), place.high)


@inner
def _backward(
    places: Records, first: int, end: int, constant: Array, demand: Array, flow: Array, w: Array
) -> None:
    for row in range(first, end):
        place = places[row]
        one, other = (
            place.shunt * _within(place, w[LIGHT, row]),
            place.shunt * _within(place, w[HEAVY, row]),
        )
        demand[LIGHT, row] = constant[LIGHT, row] + complex(
            min(one.real, other.real), min(one.imag, other.imag)
        )
        demand[HEAVY, row] = constant[HEAVY, row] + complex(
            max(one.real, other.real), max(one.imag, other.imag)
        )
        flow[LIGHT, row], flow[HEAVY, row] = demand[LIGHT, row], demand[HEAVY, row]
    for row in range(end - 1, first, -1):
        for side in (LIGHT, HEAVY):
            flow[side, places[row].parent] += flow[side, row] + places[row].loss


@inner
def _forward(
    places: Records, first: int, end: int, source: Array, losses: bool, flow: Array, w: Array
) -> float:
    """Returns the largest change of a voltage."""
    change = 0.0
    for row in range(first, end):
        place, light, heavy = places[row], flow[LIGHT, row], flow[HEAVY, row]
        if losses:
            least = (
                min(max(0.0, light.real), heavy.real) ** 2
                + min(max(0.0, light.imag), heavy.imag) ** 2
            )
            place.loss = place.two_z * (least * place.gain / _within(place, w[LIGHT, row]) / 2)
        for side in (LIGHT, HEAVY):
            middle, before = flow[side, row] + place.loss * 0.5, w[side, row]
            above = source[side, row] if row == first else w[side, place.parent]
            w[side, row] = above - place.two_z.real * middle.real - place.two_z.imag * middle.imag
            change = max(change, abs(w[side, row] - before))
    return change


_POWERS, _VOLTAGES = np.zeros((2, 0), dtype=complex), np.zeros((2, 0))


@entry(np.zeros(0, PLACE), _POWERS, _VOLTAGES, True, _POWERS, _POWERS, _VOLTAGES)
def sweep(
    places: Records,
    constant: Array,
    source: Array,
    losses: bool,
    demand: Array,
    flow: Array,
    w: Array,
) -> None:
    """Fills in the last three, each [side, place]. One tree after another, until its voltages settle."""
    first = 0
    for end in range(1, len(places) + 1):
        if end == len(places) or places[end].parent < 0:
            for _ in range(_MOST_SWEEPS):
                _backward(places, first, end, constant, demand, flow, w)
                if _forward(places, first, end, source, losses, flow, w) < _SETTLED:
                    break
            first = end
