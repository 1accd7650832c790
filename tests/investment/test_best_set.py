"""The chosen set against every set, each built by hand and planned day by day with `run_shutoff`."""

import copy
import os

import pytest
from investing import day_by_day, every_set, random_case

from pp_shutoff import plan_investments

# CI has smaller studies. With PP_SHUTOFF_NETS, they have up to ten candidates and three days.
NETS = int(os.environ.get("PP_SHUTOFF_NETS", 0))
SIZE = {} if NETS else {"most": 6, "days": 2}


@pytest.mark.sweep(quick=2)
@pytest.mark.parametrize("seed", range(NETS or 6))
def test_the_set_and_the_curve_are_those_of_brute_force(seed):
    case = random_case(seed, **SIZE)
    found = plan_investments(case.net, case.candidates, case.budget, **case.arguments)
    sets = every_set(case)
    best, own = sets.iloc[0], sets[sets.chosen == frozenset(found.chosen.index)].iloc[0]
    assert found.status == "optimal"
    assert (own.infeasible, own.customer_hours, own.cost) == pytest.approx(best.tolist()[1:])
    assert found.cost == own.cost <= case.budget
    ranked = sets[sets.chosen == frozenset(found.ranking.index[found.ranking.taken])].iloc[0]
    assert own.name <= ranked.name or own.tolist()[1:] == ranked.tolist()[1:]
    if not sets.infeasible.any():
        assert found.ranking_customer_hours == pytest.approx(ranked.customer_hours)
        for budget, least in sets.groupby("cost").customer_hours.min().cummin().items():
            on_curve = found.curve.customer_hours[found.curve.budget <= budget].iloc[-1]
            assert on_curve == pytest.approx(least)
    found.apply(net := copy.deepcopy(case.net))
    off, is_infeasible = day_by_day(net, found.must_off, found.risk, **case.goal)
    assert found.days.customer_hours.tolist() == pytest.approx(24 * off)
    assert (~found.days.feasible).tolist() == is_infeasible.tolist()
