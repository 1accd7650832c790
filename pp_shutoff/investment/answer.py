"""From a search that has ended to its result, with what the user should know of it."""

from collections.abc import Iterator

import pandas as pd

from pp_shutoff.errors import listing
from pp_shutoff.investment.result import Investments
from pp_shutoff.investment.search import Search
from pp_shutoff.investment.study import NOTHING, Chosen
from pp_shutoff.investment.tables import Tables
from pp_shutoff.net.measures import COVER, TIE, built, is_cable
from pp_shutoff.net.titles import Titles
from pp_shutoff.support.warning import Rank, RankedWarning, ranked

_UNEVEN = 2  # times the least risk of a day, from which a share of each day's own misleads


def answer(search: Search, best: Chosen, candidates: pd.DataFrame, ended_by: str) -> Investments:
    """`ended_by` is "stopped" or "time_limit", if the search was cut short."""
    study, tables = search.study, Tables(search, best, candidates.index)
    days, measures, hours = study.days, study.listed(best), tables.customer_hours(best)
    everything = frozenset(range(len(study.measures)))
    floor = search.surrogate.floor(range(study.circuit_count), everything).weight @ days.hours
    lines = built(study.net, measures).net.line.index
    must_off, risk = (pd.DataFrame(own, days.labels, lines) for own in days.after(measures))
    worth, order = tables.worth()
    warnings = ranked([*_of_plans(search, best), *_of_days(search, best), *search.ledger.warnings])
    return Investments(
        net=study.net,
        budget=study.budget,
        status="optimal" if search.is_proven else ended_by or "feasible",
        checked={NOTHING, best} <= search.ledger.complete.keys(),
        bound=hours if search.is_proven else min(float(floor), hours),
        plans=search.ledger.plans,
        sets=len(search.every_set) if search.every_set else None,
        candidates=candidates,
        chosen=candidates.iloc[sorted(best)],
        worth=worth,
        curve=tables.curve(),
        ranking=tables.ranking(),
        days=tables.days(),
        held_back=tables.held_back(),
        loads=tables.loads(),
        lines=pd.DataFrame(
            {"days_off": days.off.sum(axis=0), "mean_risk": days.risk.mean(axis=0)},
            study.net.line.index,
        ),
        must_off=must_off,
        risk=risk,
        measures=measures,
        by_worth=[study.measures[at] for at in order],
        ranked_warnings=list(map(Titles(study.net).in_warning, warnings)),
    )


def _of_plans(search: Search, best: Chosen) -> Iterator[RankedWarning]:
    if not {NOTHING, best} <= search.ledger.complete.keys():
        fact = "The search ended before the days were planned, so the figures are estimates."
        yield RankedWarning(Rank.ACT, fact)
    outcomes = zip(search.study.days.labels.astype(str), search.ledger.outcomes(best), strict=True)
    if conflicts := {day: own.conflict for day, own in outcomes if own and own.conflict}:
        fact = (
            f"Even with these measures, the requirements cannot hold on the day {listing(conflicts, 5)}, "
            f"which is planned without them. {next(iter(conflicts.values()))}"
        )
        yield RankedWarning(Rank.ACT, fact)


def _of_days(search: Search, best: Chosen) -> Iterator[RankedWarning]:
    study, days = search.study, search.study.days
    ties = (own for own in study.listed(best) if own.kind == TIE and own.like is None)
    bare = [own.name for own in ties if not is_cable(study.net, own)]
    if bare and (study.weighs_risk or days.listed.any()):
        fact = (
            f"The days do not know the new overhead line of {listing(bare)}, so it counts as safe."
        )
        yield RankedWarning(
            Rank.CHECK, fact, advice='Under "like", name a line whose days it would share.'
        )
    covers = (own for own in study.measures if own.kind == COVER)
    if not days.spells and any(own.max_wind_ms or own.max_gust_ms for own in covers):
        fact = "The days have no wind, so a cover's thresholds keep no line on."
        yield RankedWarning(Rank.CHECK, fact, advice="Give them as weather=.")
    risks, aims = days.risk.sum(axis=1), study.options.aims
    risks = risks[risks > 0]
    is_own_share = aims["normalize"] and not aims["scale"] and "max_risk" not in study.aims[0]
    if study.weighs_risk and is_own_share and len(risks) and risks.max() > _UNEVEN * risks.min():
        fact = "Each day is weighed against its own risk, so a calm day sheds as much as the worst."
        yield RankedWarning(Rank.CHECK, fact, advice='Give max_risk, or normalize="event".')
