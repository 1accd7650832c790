"""Plans that the judges of `oracle` and `crew` have accepted."""

import copy

from crew import Crew
from oracle import assert_safe

from pp_shutoff import run_shutoff, validate_shutoff


def planned(net, *alpha, **settings):
    """The planned copy of the net, and the result. The end state is safe, and validates."""
    after = copy.deepcopy(net)
    result = run_shutoff(after, *alpha, **settings)
    switchable = net.line.index if settings.get("switchable_lines") else ()
    assert_safe(net, after, result, switchable, settings.get("strict_limits"), **_rules(settings))
    assert validate_shutoff(after).empty
    return after, result


def followed(net, *alpha, **settings):
    """The same, and a crew has taken the steps there and back without breaking a limit."""
    after, result = planned(net, *alpha, **settings)
    switchable = net.line.index if settings.get("switchable_lines") else ()
    crew = Crew(net, switchable, **_rules(settings))
    for steps, end in ((result.switching, after), (result.switching_back, net)):
        crew.follow(steps).assert_at(end)
        assert (crew.broken, crew.loops) == ({}, [])
    return after, result


def warning(result, word):
    (text,) = (text for text in result.warnings if word in text)
    return text


def _rules(settings):
    return {name: settings.get(name, False) for name in ("keep_meshes", "run_control")}
