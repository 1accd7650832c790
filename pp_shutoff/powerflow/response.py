"""LinDistFlow solved once for all injections: voltages and flows as affine functions.

A branch of impedance z and tap ratio t carries  s = ((w_from / t^2 - w_to) / 2 + j angle) / conj(z),
where the angle is that of its first end less that of its second. With the power balance at each
node, that is one sparse linear system in w and the angles. It holds in loops too.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pp_shutoff.network import Network, Scenario
from pp_shutoff.network.graphs import components
from pp_shutoff.support import Array

CONSTANT, REFERENCE, FIRST_INJECTION = 0, 1, 2

# Normals of the polygon around the circle of apparent power.
SIDES = np.exp(2j * np.pi * np.arange(12) / 12)


@dataclass(frozen=True, eq=False)
class Response:
    """Each row holds coefficients for the inputs of the connected part that it lies in.

    The inputs are 1, the squared voltage at the part's reference node, and then p and q injected
    at each of its boundary buses in turn.
    """

    w: Array  # squared voltage, by node
    angle: Array  # by node, from the reference
    flow: Array  # complex, by branch
    intake: Array  # complex power that must enter at the reference, by part


def root_angles(network: Network, roots: list[int]) -> Array:
    """In radians. LinDistFlow has no phase shifts, so the 30 degrees of a vector group are taken out."""
    return np.deg2rad((network.units.angle[roots] + 15) % 30 - 15)


def respond(
    scenario: Scenario, closed: Array, references: list[int], boundary_buses: list[list[int]]
) -> Response:
    """The response of the parts around `references`, one each, with the switches `closed` shut."""
    branches = scenario.network.branches
    point = components(len(scenario.demand), scenario.network.switches.ends[closed])
    count = int(point.max()) + 1
    near, far = point[branches.ends].T
    part = components(count, np.column_stack([near, far]))
    anchor = point[references]
    free = np.isin(part, part[anchor])
    free[anchor] = False

    # A row of `flow` has the terms of w and of the angle, each at the branch's two ends.
    columns, ones = np.column_stack([near, far, count + near, count + far]), np.ones(len(near))
    terms = np.column_stack([branches.ratio**-2.0 / 2, -ones / 2, 1j * ones, -1j * ones])
    terms /= branches.impedance.conj()[:, None]
    flow = sparse.csr_array(
        (terms.ravel(), columns.ravel(), 4 * np.arange(len(near) + 1)), (len(near), 2 * count)
    )
    row = np.concatenate([near.repeat(4), far.repeat(4), point])
    column = np.concatenate([columns.ravel(), columns.ravel(), point])
    term = np.concatenate([terms.ravel(), -terms.ravel(), scenario.shunt])
    outflow = sparse.csr_array((term, (row, column)), (count, 2 * count))

    injected = np.zeros(
        (count, FIRST_INJECTION + 2 * max(map(len, boundary_buses), default=0)), dtype=complex
    )
    np.subtract.at(injected[:, CONSTANT], point, scenario.demand)
    for mine in boundary_buses:
        columns = FIRST_INJECTION + 2 * np.arange(len(mine))
        injected[point[mine], columns], injected[point[mine], columns + 1] = 1, 1j
    state = np.zeros((2 * count, injected.shape[1]))
    state[anchor, REFERENCE] = 1
    if free.any():
        unknown, target = np.concatenate([free, free]), (injected - outflow @ state)[free]
        place, inside = unknown.cumsum() - 1, free[row] & unknown[column]
        rows = place[np.append(row[inside], count + row[inside])]  # those of p, and then of q
        values = np.append(term[inside].real, term[inside].imag)
        matrix = sparse.csc_array(
            (values, (rows, np.tile(place[column[inside]], 2))), (2 * len(target),) * 2
        )
        state[unknown] = splu(matrix).solve(np.vstack([target.real, target.imag]))
    intake = outflow[anchor] @ state - injected[anchor]
    return Response(state[point], state[count + point], flow @ state, intake)
