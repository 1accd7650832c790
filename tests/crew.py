"""A crew that follows an order in a pandapower net, with `runpp` after each step. Uses no pp_shutoff."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
from oracle import Field, broken_limits, column, copied, solved

SET_POINTS = ("p_mw", "q_mvar", "vm_pu")


class Crew:
    """It begins in the normal state, and stays where each order leaves it."""

    def __init__(self, normal, switchable=(), keep_meshes=False, run_control=False):
        self.normal, self.given, self.run_control = normal, solved(normal, run_control), run_control
        self.field, self.net = Field(normal, switchable, keep_meshes), copy.deepcopy(normal)
        self.opened = set(self.field.given)
        self.roots = {("ext_grid", n) for n in normal.ext_grid.index[normal.ext_grid.in_service]}
        self.roots |= {("gen", n) for n in normal.gen.index[normal.gen.slack]}

    @property
    def live(self):
        return self.field.live(self.opened, self._root_buses())

    def follow(self, steps):
        """Takes the steps, and notes by step number what went wrong and who waited."""
        history, self.broken, self.loops = [self.live], {}, []
        for step in steps.to_dict("records"):
            self.take(step)
            history.append(live := self.live)
            if not self.field.is_radial(self.opened, self._root_buses(), live):
                self.loops.append(step["step"])
            if self.roots and (
                broken := broken_limits(self.given, self.as_net(), self.run_control)
            ):
                self.broken[step["step"]] = broken
        assert set().union(*history) == history[0] | history[-1], "a dead line was energized"
        loads = self.normal.load[self.normal.load.bus.isin(history[0] & history[-1])]
        self.waiting = [set(loads.index[~loads.bus.isin(live)]) for live in history[1:]]
        self.interrupted = set().union(*self.waiting)
        return self

    def take(self, step):
        thing, action = (step["element"], step["index"]), step["action"]
        if action in ("open", "close"):
            assert thing in self.field.operable
            assert (thing in self.opened) == (action == "close"), f"{step} is done already"
            self.opened ^= {thing}
            return
        table, index = self.net[thing[0]], thing[1]
        table.loc[index, "in_service"] = action != "stop"
        for name in SET_POINTS:
            if pd.notna(step.get(name)):
                table.loc[index, name] = step[name]
        if action == "start":
            is_dead = int(table.bus[index]) not in self.live
            assert is_dead or thing[0] == "ext_grid", "a unit starts only on a dead island"
            self.roots.add(thing)
        elif action == "stop":
            self.roots.discard(thing)

    def as_net(self):
        net = copied(self.net)
        net.switch["closed"] = ~net.switch.index.isin(
            [n for name, n in self.opened if name == "switch"]
        )
        for name, index in self.field.operable:
            if name == "line":
                net.line.loc[index, "in_service"] = (name, index) not in self.opened
        net.gen["slack"] = np.array([("gen", n) in self.roots for n in net.gen.index], dtype=bool)
        net.gen["in_service"] &= net.gen.bus.isin(self.live)
        for name, index in sorted(self.roots):
            if name in ("sgen", "storage"):
                self._add_slack(net, name, index)
        return net

    def assert_at(self, planned):
        """The field is what the net says: the same switches, live lines and voltages."""
        mine = self.as_net()
        assert mine.switch.closed.equals(planned.switch.closed)
        live = {n for n in planned.line.index if ("line", n) in self.live}
        if "shutoff_record" in planned:
            assert live == set(planned.line.index[planned.line.in_service])
        if self.roots:
            voltages = (solved(net, self.run_control).res_bus.vm_pu for net in (mine, planned))
            np.testing.assert_allclose(*voltages, atol=1e-6)

    def assert_home(self):
        """The field is normal, or else all that is must_off is dead."""
        barred = self.normal.line.index[column(self.normal.line, "must_off", False)]
        assert self.live.isdisjoint(("line", n) for n in barred)
        if barred.empty:
            self.assert_at(self.normal)

    def assert_as_announced(self, steps):
        """No loop and no broken limit that the order does not tell of."""
        assert set(self.broken) <= set(steps.step[steps.violation.fillna("") != ""])
        closing = {step for step in self.loops if step - 1 not in self.loops}
        assert closing == set(steps.step[steps.note.fillna("").str.contains("brief loop")])

    def _root_buses(self):
        return [int(self.net[name].bus[index]) for name, index in self.roots]

    def _add_slack(self, net, name, index):
        table, limits = net[name], {"sn_mva": net[name].sn_mva[index]}
        for quantity in SET_POINTS[:2]:
            span = [column(table, f"{side}_{quantity}", np.nan)[index] for side in ("min", "max")]
            low, high = (-span[1], -span[0]) if name == "storage" else span
            limits |= {f"min_{quantity}": low, f"max_{quantity}": high}
        table.loc[index, "in_service"] = False
        pp.create_gen(net, table.bus[index], 0, table.vm_pu[index], slack=True, **limits)
