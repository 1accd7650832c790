"""Forest reduction inside blocks: what hangs on the way between boundary buses becomes one load.

No switching changes the flow in such an inner lateral. It is solved twice, at the least voltage that
it needs and at a higher one, and the line through both results gives its demand:  a + b w.
"""

import numpy as np

from pp_shutoff.search.annealing.flow import begin, pass_down, pass_up
from pp_shutoff.search.annealing.records import LINK, NODE
from pp_shutoff.support import Array
from pp_shutoff.support.compiled import Records, entry

_SWEEPS = 3
_SPAN = 0.25  # of w between the two; about what lies between the usual limits
_OUT_OF_REACH = 4.0  # the w that an overloaded lateral needs, so that its block stays dead


def reduced(nodes: Records, links: Records, laterals: Array) -> tuple[Records, Records, Array]:
    """The nodes and links that remain, and the new number of each old node.

    `laterals` has a row for each node to fold, with the node that it hangs on; tips first.
    """
    (tips, above), count = np.ascontiguousarray(laterals.T), len(nodes)
    keys = links["tail"] * count + links["head"]
    order, remains = np.argsort(keys), ~np.isin(np.arange(count), tips)
    solved = nodes.copy()
    solved["link"][tips] = order[np.searchsorted(keys[order], above * count + tips)]
    for _ in range(_SWEEPS):
        _sweep(solved, links, tips)
        solved["w"][remains] = solved["need"][remains].clip(0.5, 1.5)
    _sweep(solved, links, tips)
    low, nodes = solved[remains], nodes[remains]
    solved["w"][remains] += _SPAN
    _sweep(solved, links, tips)
    nodes["shunt"] = (solved["flow"][remains] - low["flow"]) / _SPAN
    nodes["demand"] = low["flow"] - nodes["shunt"] * low["w"]
    nodes["low"], nodes["high"] = low["need"], solved["allow"][remains]
    number, links = np.cumsum(remains) - 1, links[remains[links["tail"]] & remains[links["head"]]]
    links["tail"], links["head"] = number[links["tail"]], number[links["head"]]
    first = np.searchsorted(links["tail"], np.arange(len(nodes) + 1))
    nodes["first_link"], nodes["end_link"] = first[:-1], first[1:]
    nodes["w"] = np.clip(1, nodes["low"], nodes["high"])
    return nodes, links, number


@entry(np.zeros(0, NODE), np.zeros(0, LINK), np.zeros(0, dtype=np.int64))
def _sweep(nodes: Records, links: Records, tips: Array) -> None:
    """Forward from the voltages of the nodes that remain, and backward to them."""
    for tip in tips[::-1]:
        pass_down(nodes, links, nodes[tip])
    for node in nodes:
        begin(node)
    for tip in tips:
        if pass_up(nodes, links, nodes[tip]):
            nodes[links[nodes[tip].link].tail].need = _OUT_OF_REACH
