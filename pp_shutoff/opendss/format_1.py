"""A net whose feeder has format 1, as the planner of today needs it. The stored net stays as it is."""

import numpy as np

from pp_shutoff.errors import InputError, listing
from pp_shutoff.net.tables import TERMINALS, Net, bus_rows, flags, numbers
from pp_shutoff.opendss.circuit import amounts, as_array
from pp_shutoff.opendss.engine import Engine
from pp_shutoff.opendss.session import session_of
from pp_shutoff.opendss.stored import ALONE, FEEDER, elements_of, has_feeder, stored_scripts
from pp_shutoff.opendss.survey import Survey, survey_of

_NO_BAND = {"min_vm_pu": 0.5, "max_vm_pu": 1.5}  # at a service, whose branches had a limit of 0


def is_format_1(net: Net) -> bool:
    return has_feeder(net) and bool(net[FEEDER]["version"].max() == 1)


def upgraded(normal: Net) -> Net:
    """Its services get their limits. It shares the other tables."""
    if not is_format_1(normal):
        return normal
    net = Net(dict(normal))
    is_free = np.all([numbers(net.bus, column) == pu for column, pu in _NO_BAND.items()], axis=0)
    net.bus = net.bus.assign(
        **{c: np.where(is_free, np.nan, numbers(net.bus, c)) for c in _NO_BAND}
    )
    _require_no_trip(net, survey := survey_of(stored_scripts(net)[ALONE]))
    with session_of(survey.recipe) as session:
        session.solve({}, afresh=False)
        for name in ("line", "trafo"):
            table, limits = net[name], numbers(net[name], "max_loading_percent").copy()
            in_service = np.any([is_free[bus_rows(net, table, end)] for end in TERMINALS[name]], 0)
            elements = elements_of(table)
            for row in np.flatnonzero(in_service & (limits == 0)):
                limits[row] = (
                    100.0 if name == "line" else _normal_percent(session.dss, elements[row])
                )
            net[name] = table.assign(max_loading_percent=limits)
    return net


def _normal_percent(dss: Engine, transformers: list[str]) -> float:
    return min(
        100 * amounts(dss, name, "NormHkVA")[0] / as_array(dss.Properties.Value("kVAs"))[0]
        for name in transformers
    )


def _require_no_trip(net: Net, survey: Survey) -> None:
    """Format 1 took a device for open if the script's own solution had opened it, or a SwtControl said so."""
    field = survey.field
    doubtful = {pole.element for pole in field.tripped}
    doubtful |= {device.element for device in field.devices if device.name in field.overruled}
    closed = {name.lower() for name in doubtful if not survey.elements[name.lower()].is_open}
    is_wrong = [not closed.isdisjoint(own) for own in elements_of(net.switch)]
    if (wrong := np.array(is_wrong, dtype=bool) & ~flags(net.switch, "closed", True)).any():
        raise InputError(
            f"The switch {listing(net.switch.name[wrong])} was read as open by an earlier release, "
            "but the feeder has it closed, so the lines behind it are live. Read the feeder again."
        )
