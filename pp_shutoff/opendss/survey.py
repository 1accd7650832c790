"""What OpenDSS says of a stored script in its normal state, solved."""

import math
from collections.abc import Iterator
from time import perf_counter

import numpy as np

from pp_shutoff.opendss.changes import SET_POINTS
from pp_shutoff.opendss.circuit import WINDINGS, Element, as_array, properties
from pp_shutoff.opendss.commands import DESCRIBING, Interpreter
from pp_shutoff.opendss.devices import read_field
from pp_shutoff.opendss.engine import Engine, borrowed_engine, running
from pp_shutoff.opendss.grounding import ungrounded
from pp_shutoff.opendss.opening import find_opening
from pp_shutoff.opendss.session import Recipe, is_too_much, lock


class Survey:
    def __init__(self, dss: Engine, script: str) -> None:
        commands, started = _vetted(Interpreter(dss), script), perf_counter()
        with running(dss):
            self.field = read_field(dss, commands)
            self.seconds = perf_counter() - started  # that a solution takes afresh
            opening = find_opening(dss, self.field)
        self.recipe = Recipe(
            "\n".join(commands),
            tuple(opening.commands),
            tuple(opening.as_controlled),
            opening.backward,
        )
        self.elements, self.tracing, self.forming = opening[3:6]
        self.strays, self.phasors, self.problem = opening[6:]
        self.ungrounded = ungrounded(dss, self.elements.values(), self.tracing)
        self.set_points = {
            key: dict(zip(names, properties(dss, key, *names), strict=True))
            for key, element in self.elements.items()
            if (names := SET_POINTS.get(element.kind))
        }
        self.winding_amps = {
            e: _winding_amps(dss, e) for e in self.elements.values() if e.kind in WINDINGS
        }
        self.bases = dict(_bases(dss))
        delivery = dss.PDElements
        sizes = np.multiply(delivery.AllNumConductors(), delivery.AllNumTerminals())
        keys = map(str.lower, delivery.AllNames())
        self.first_current = dict(zip(keys, (sizes.cumsum() - sizes).tolist(), strict=True))


_surveys: dict[str, Survey] = {}


def survey_of(script: str) -> Survey:
    with lock:
        survey = _surveys.pop(script, None)
        while _surveys and is_too_much([*_surveys, script]):
            del _surveys[next(iter(_surveys))]
        if survey is None:
            with borrowed_engine() as dss:
                survey = Survey(dss, script)
        _surveys[script] = survey
    return survey


def _vetted(interpreter: Interpreter, script: str) -> list[str]:
    """A net may come from anywhere, so its script is trusted no more than a file."""
    commands = map(interpreter.command, script.split("\n"))
    return [str(interpreter.vetted(command)) for command in commands if command.verb in DESCRIBING]


def _bases(dss: Engine) -> Iterator[tuple[str, float]]:
    """In kV to ground, by bus."""
    for bus in dss.Circuit.AllBusNames():
        dss.Circuit.SetActiveBus(bus)
        yield bus, dss.Bus.kVBase()


def _winding_amps(dss: Engine, transformer: Element) -> list[float]:
    """The current at each terminal at its nameplate rating. An AutoTrans has NormAmps on another base."""
    kvs, kvas = map(as_array, properties(dss, transformer.name, "kVs", "kVAs"))
    phases = transformer.phases
    to_ground = math.sqrt(3) if phases > 1 else 1
    return [kva / phases * to_ground / kv if kv else 0 for kv, kva in zip(kvs, kvas, strict=True)]
