"""A judge as the net's side sees it: what it asks of a net, and what it gives for a plan."""

from abc import abstractmethod
from collections.abc import Sequence
from concurrent.futures import Executor
from time import perf_counter
from typing import Any, Self

import pandas as pd

from pp_shutoff.errors import listing
from pp_shutoff.net.tables import Net
from pp_shutoff.network import FlowResult, Judge, Network, Scenario, State
from pp_shutoff.order import Order
from pp_shutoff.support import Array
from pp_shutoff.support.warning import Rank, RankedWarning


class NetJudge(Judge):
    """A new one needs `name`, `claims` and `flow`. The rest is for what only some judges do."""

    is_balanced = True  # if not, its results have `by_phase`
    follows_distflow = False  # so that DistFlow may turn a plan down in its place
    records_held_limits = True  # the record of a plan lists all the limits that were held
    unsolved: Sequence[str] = ()  # the parts that `as_given` has left out, by name

    def __init__(
        self, net: Net, network: Network, run_control: bool, executor: Executor | None = None
    ) -> None:
        """`net` is tidy and in its normal state. `run_control` is true if controllers are to act."""
        self.net, self.network, self.run_control = net, network, run_control
        self.executor = executor

    @staticmethod
    @abstractmethod
    def claims(net: Net) -> bool:
        """Whether it is the judge of this net."""

    @staticmethod
    def problems(net: Net) -> list[str]:
        return []

    @staticmethod
    def warnings(net: Net) -> list[RankedWarning]:
        return []

    @staticmethod
    def prepared(net: Net, switchable: Array) -> tuple[Net, Array]:
        """The net as it is to be read, and those of the switchable lines that it can switch."""
        return net, switchable

    @staticmethod
    def script_names(net: Net) -> list[str]:
        """Of the files that `scripts` gives."""
        return []

    def with_powers_of(self, net: Net) -> Self:
        """For the same net under other loads and outputs."""
        return type(self)(net, self.network, self.run_control)

    def as_given(self, scenario: Scenario, unlocked: Net) -> tuple[FlowResult | None, float]:
        """The flow of the normal state and its seconds. `unlocked` has no switch stuck out of place."""
        started = perf_counter()
        return self.flow(scenario)(scenario.normal), perf_counter() - started

    def unsolved_warnings(
        self, scenario: Scenario, unlocked: Net, ac_check: bool
    ) -> list[RankedWarning]:
        what = listing(self.unsolved) or "the net"
        fact = (
            f"{self.name} finds no solution for {what} as given. Every limit is enforced as stated."
        )
        return [RankedWarning(Rank.CHECK, fact)]

    def tap_reach(self) -> Array | None:
        """By block, how far its controls can move a voltage. None if the masters need no margin."""
        return None

    def of_switched(self, scenario: Scenario, switched: Net, state: State) -> FlowResult | None:
        """The flow of a net that stands in `state`, perhaps with edits of its user's."""
        return self.flow(scenario)(state)

    def as_found(self, start: State, end: State) -> State:
        """The normal state as the steps toward `end` find it."""
        return start

    def runpp_options(self, scenario: Scenario, state: State, flow: FlowResult) -> dict[str, Any]:
        """What `runpp` needs to solve the planned net."""
        return dict(flow.aids)

    def scripts(self, order: Order, steps: pd.DataFrame) -> dict[str, str]:
        """By file name, the order in the judge's own language. `steps` is its table."""
        return {}

    def confirm(
        self, scripts: dict[str, str], end: State, must_solve: bool, steps: pd.DataFrame | None
    ) -> None:
        """Raises a `SolverError` if those scripts do not lead to `end`.

        What none of the `steps` touches has been confirmed before. None says that nothing has.
        """

    def could_form_islands(self) -> dict[str, tuple[str, float]]:
        """By label, the name and MW of each unit that forms no island only because its data is silent."""
        return {}
