"""Several master files as one net."""

import itertools
import json
import pickle
from concurrent.futures import Executor, Future
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from random_feeders import random_master
from replay import SOURCE, canyon, islanding, own_run, read, written

from pp_shutoff import (
    InputError,
    apply_sheets,
    load_blocks,
    restore,
    run_schedule,
    run_shutoff,
    validate_shutoff,
)
from pp_shutoff.cli import main
from pp_shutoff.opendss import from_opendss, plan_dss
from pp_shutoff.opendss.read.masters import names_from_paths
from pp_shutoff.risk import forecast_from_table, from_table

pytestmark = pytest.mark.usefixtures("here")

KW = {"ridge": (100, 300), "vale": (250, 50), "07": (200, 120)}
RISK = {"ridge": (4, 5), "vale": (3, 1), "07": (6, 2)}


def spurs(feeder):
    """Two loads, each behind a switch and a line. Every feeder has the same names."""
    lines = [SOURCE]
    for name, kw in zip("ab", KW[feeder], strict=True):
        lines += [
            f"new line.sw_{name} bus1=s bus2={name}1 switch=y",
            f"new line.{name} bus1={name}1 bus2={name}2 units=km",
            f"new load.{name} bus1={name}2 kv=12.47 kw={kw} pf=1",
        ]
    return written(*lines, name=f"{feeder}/Master.dss")


def risk_sheet():
    rows = [(f, name, x) for f in RISK for name, x in zip("ab", RISK[f], strict=True)]
    rows += [(f, f"sw_{name}", 0) for f in RISK for name in "ab"]
    return pd.DataFrame(rows, columns=["Feeder", "Name", "Risk"])


def utility(**settings):
    net = from_opendss([spurs(feeder) for feeder in KW], **settings)
    net.line["wildfire_risk"] = from_table(net, risk_sheet())
    return net


def most_kw(budget):
    kw, risk = np.ravel(list(KW.values())), np.ravel(list(RISK.values()))
    choices = np.array(list(itertools.product((0, 1), repeat=len(kw))))
    return (choices @ kw)[choices @ risk <= budget].max()


def assert_true(result, net, masters):
    for feeder, master in masters.items():
        run = own_run(master, plan_dss(result, feeder))
        lines, loads = (t[(t.feeder == feeder) & t.in_service] for t in (net.line, net.load))
        assert run.solved
        assert run.live_lines <= set(lines.name)
        assert run.served == set(loads.name)
    assert validate_shutoff(net).empty


@pytest.mark.parametrize("budget", [0, 5, 9, 14])
def test_one_budget_is_shared_as_brute_force_shares_it(budget):
    result = run_shutoff(net := utility(), max_risk=budget)
    assert (result.status, 1e3 * result.load_served_mw) == (
        "optimal",
        pytest.approx(most_kw(budget)),
    )
    assert result.switching.checked.all()
    assert_true(result, net, {feeder: f"{feeder}/Master.dss" for feeder in KW})


@pytest.mark.sweep(quick=1)
@pytest.mark.parametrize("seed", range(2))
def test_without_a_budget_each_feeder_gets_the_plan_that_it_gets_alone(seed):
    random, masters, nets = np.random.default_rng(seed), {}, {}
    while len(masters) < 3:
        text, risks = random_master(random.integers(2**32))
        master = written(text, name=f"f{len(masters)}.dss")
        try:
            net = islanding(read(master)[0])
        except InputError:
            continue
        net.line["wildfire_risk"] = net.line.name.map(risks).fillna(0.0)
        masters[master.stem], nets[master.stem] = master, net
    whole = islanding(from_opendss(masters.values()))
    whole.line["wildfire_risk"] = np.concatenate([n.line.wildfire_risk for n in nets.values()])
    settings = {"alpha": 0.9, "normalize": False, "mip_gap": 0}
    alone = sum(run_shutoff(net, **settings).objective for net in nets.values())
    result = run_shutoff(whole, **settings)
    assert result.objective == pytest.approx(alone)
    for feeder, master in masters.items():
        live = whole.line.name[(whole.line.feeder == feeder) & whole.line.in_service]
        assert own_run(master, plan_dss(result, feeder)).live_lines <= set(live)


def test_one_order_puts_must_off_first_and_lets_feeders_be_switched_side_by_side():
    net = utility()
    apply_sheets(net, lines=pd.DataFrame({"feeder": ["vale"], "line": "Line.B", "must_off": "yes"}))
    steps = run_shutoff(net, max_risk=0).switching
    assert steps.feeder.drop_duplicates().tolist() == ["vale", "07", "ridge"]
    assert (steps.after != "").tolist() == (steps.feeder == steps.feeder.shift()).tolist()


def test_every_table_names_the_feeder():
    result = run_shutoff(net := utility(), max_risk=14)  # 07/a and vale/b are the least to lose
    assert (result.customers.feeder + "/" + result.customers.name).tolist() in (
        ["07/a", "vale/b"],
        ["vale/b", "07/a"],
    )
    for table in ("switching", "switching_back", "patrol", "areas"):
        assert set(getattr(result, table).feeder) == {"07", "vale"}
    for table in (result.blocks, result.islands, result.loads, load_blocks(net)):
        assert set(table.feeder) == set(KW)
    with pytest.raises(InputError, match="Give one of ridge, vale, 07"):
        plan_dss(result)


def test_a_name_that_several_feeders_have_needs_its_feeder():
    net = utility()
    with pytest.raises(InputError, match='"feeder"'):
        from_table(net, pd.DataFrame({"name": ["a"], "risk": 1}), default=0)
    with pytest.raises(InputError, match=r"'vail/a' is not in the net\. Did you mean 'vale/a'"):
        from_table(net, pd.DataFrame({"feeder": ["vail"], "name": "a", "risk": 1}), default=0)
    sheet = risk_sheet().replace(
        {"07": 7, "vale": "VALE"}
    )  # as a spreadsheet and a person leave it
    assert from_table(net, sheet).tolist() == net.line.wildfire_risk.tolist()
    by_pair = risk_sheet().set_index(["Feeder", "Name"]).Risk
    assert run_shutoff(net, max_risk=9, risk=by_pair).load_served_mw == pytest.approx(
        most_kw(9) / 1e3
    )


@pytest.mark.parametrize("layout", ["long", "by line", "by period"])
def test_a_forecast_names_feeders_in_each_layout(layout):
    net, days = utility(), ["2026-10-01", "2026-10-02"]
    long = pd.concat(risk_sheet().assign(Date=day) for day in days)
    table = {
        "long": long,
        "by line": long.pivot_table("Risk", ["Feeder", "Name"], "Date").reset_index(),
        "by period": long.assign(key=long.Feeder + "/" + long.Name)
        .pivot_table("Risk", "Date", "key")
        .reset_index(),
    }[layout]
    table.to_csv("forecast.csv", index=False)
    assert (forecast_from_table(net, "forecast.csv") == net.line.wildfire_risk).all(axis=None)


def test_a_schedule_follows_each_periods_budget_and_loads():
    net, hours = utility(), pd.date_range("2026-10-01", periods=3, freq="h")
    risk = pd.DataFrame([net.line.wildfire_risk] * 3, hours)
    scaling = pd.DataFrame(np.outer([1, 2, 1], np.ones(len(net.load))), hours)
    budgets = pd.Series([21, 9, 5], hours)
    plan = run_schedule(net, risk, max_risk=budgets, profiles={("load", "scaling"): scaling})
    expected = [most_kw(21), 2 * most_kw(9), most_kw(5)]
    assert 1e3 * plan.periods.load_served_mw.to_numpy() == pytest.approx(expected)
    assert plan.plans.iloc[1].islands.source_p_mw.sum() == pytest.approx(expected[1] / 1e3, 0.01)
    assert all("feeder" in table for table in (plan.switching, plan.outages, plan.customers))


@pytest.mark.parametrize("kind", ["json", "excel"])
def test_a_stored_net_is_planned_again_and_restored(kind):
    run_shutoff(net := utility(), max_risk=5)
    name = f"net.{kind.replace('excel', 'xlsx')}"
    getattr(pp, f"to_{kind}")(net, name)
    net = getattr(pp, f"from_{kind}")(name)
    result = run_shutoff(net, max_risk=14)
    assert 1e3 * result.load_served_mw == pytest.approx(most_kw(14))
    assert sorted(result.scripts) == ["plan_07.dss", "plan_ridge.dss", "plan_vale.dss"]
    restore(net)
    assert net.switch.closed.all()


def test_a_feeder_without_a_solution_leaves_the_others_their_held_limits():
    line = "new line.a bus1=s bus2=a units=km length=9"
    weak = written(
        SOURCE, line, "new load.a bus1=a kv=12.47 kw=100 vminpu=0 vlowpu=0", name="weak.dss"
    )
    full = written(
        SOURCE, f"{line} normamps=1", "new load.a bus1=a kv=12.47 kw=100", name="full.dss"
    )
    net = from_opendss([weak, full])
    net.load.loc[0, "scaling"] = 1000
    result = run_shutoff(net, risk={0: 1, 1: 1}, max_risk_fraction=1)
    assert net.load.in_service.tolist() == [False, True]
    assert any("no solution for weak as given" in text for text in result.warnings)


def test_a_row_that_is_given_to_another_feeder_is_refused():
    net = utility()
    net.load.loc[0, "feeder"] = "vale"
    with pytest.raises(InputError, match=r"load\.feeder has changed"):
        run_shutoff(net)


def test_each_feeder_that_cannot_be_read_is_named_with_its_cause():
    broken = [
        written(SOURCE, "new line.x bus1=s bus9=a", name="typo.dss"),
        written("redirect gone", name="lost.dss"),
    ]
    with pytest.raises(
        InputError, match=r"(?s)Feeder typo: .*line 2.*Feeder lost: .*no file 'gone'"
    ):
        from_opendss([spurs("ridge"), *broken])
    with pytest.raises(InputError, match="given twice"):
        from_opendss([spurs("ridge"), Path("ridge/Master.dss").resolve()])
    with pytest.raises(InputError, match="Give 1 to 1,000"):
        from_opendss(["a.dss"] * 1001)


@pytest.mark.parametrize(
    ("paths", "names"),
    [
        ("a/Master.dss b/master.DSS c/ridge.dss", "a b ridge"),
        ("a/dss/Master.dss b/dss/Master.dss", "a b"),
        ("a/x.dss a/X.dss", "x_1 X_2"),
    ],
)
def test_a_feeder_is_named_by_its_file_or_else_its_folder(paths, names):
    assert names_from_paths([*map(Path, paths.split())]) == names.split()


def test_the_command_writes_one_set_of_papers_and_a_script_for_each_feeder():
    risk_sheet().to_csv("risk.csv", index=False)
    masters = [str(spurs(feeder)) for feeder in KW]
    assert main(["run", *masters, "--risk", "risk.csv", "--max-risk", "14", "--out", "plan"]) == 0
    assert own_run(masters[1], Path("plan/plan_vale.dss").read_text()).served == {"a"}
    steps = pd.read_csv("plan/switching.csv", dtype=str)
    assert steps[["feeder", "name"]].to_numpy().tolist() == [["07", "sw_a"], ["vale", "sw_b"]]
    layer = json.loads(Path("plan/plan.geojson").read_text())
    assert {feature["properties"]["feeder"] for feature in layer["features"]} == set(KW)
    assert "vale" in Path("plan/report.html").read_text()
    assert main(["restore", "plan/net.json", "--out", "back"]) == 0
    assert own_run(masters[1], Path("back/plan_vale.dss").read_text()).served == {"a", "b"}


def check_executor(executor):
    masters = {"Master": canyon(), "ridge": written(spurs("ridge").read_text(), name="ridge.dss")}
    masters = {name: path.resolve() for name, path in masters.items()}
    results = []
    for own in (None, executor):
        net = islanding(from_opendss(masters.values(), executor=own))
        net.line["wildfire_risk"] = np.arange(len(net.line)) % 3
        results.append(run_shutoff(net, max_risk_fraction=0.5, executor=own))
    assert_true(results[1], net, masters)
    assert results[0].scripts == results[1].scripts


def test_feeders_go_to_the_callers_executor():
    class Copying(Executor):
        def submit(self, timed, work, *arguments):
            seen.add(work.__name__)
            (future := Future()).set_result(sent(timed(work, *sent(arguments))))
            return future

    def sent(value):
        return pickle.loads(pickle.dumps(value))

    seen = set()
    check_executor(Copying())
    assert {"_read", "_search_part", "_checked", "_find"} <= seen


@pytest.mark.sweep
def test_feeders_on_a_dask_cluster():
    distributed = pytest.importorskip("distributed")
    cluster = distributed.LocalCluster(
        n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    )
    with cluster, distributed.Client(cluster) as client:
        futures, executor = [], client.get_executor()
        submit = executor.submit
        executor.submit = lambda *call: futures.append(submit(*call)) or futures[-1]
        check_executor(executor)
    assert futures
    assert not any(future.exception() for future in futures)  # or the work was done again here
