"""Accounts, and the notices that they get."""

import json
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from saved import command, text, workbook
from winds import accounts_of, hills, hour, over_hills

from pp_shutoff import InputError, InputWarning, read_accounts, run_schedule, run_shutoff
from pp_shutoff.risk import from_weather

pytestmark = pytest.mark.usefixtures("here")
NET = hills()
ACCOUNTS = """Account,Load,Class,Medical,Name,Phone
007,peak farm,home,yes,=1+1,+1 555 0100
0080,peak farm,Critical site,no,Zoë's pump,0555
9,ridge farm,home,,Barn,
10,plain farm,home,no,Field,
11,,Safety partner,no,County,
"""
CALM, WATCH, STORM = 10, 40, 60


def planned(now=-100, first=0, resume=None, accounts=None, call=run_schedule, **gusts):
    net = hills()
    weather = from_weather(net, over_hills(first, **gusts), max_gust="45mph", resume=resume)
    accounts = accounts or read_accounts(net, accounts_of(net))
    more = {"resume": resume} if resume else {}
    return call(net, weather=weather, accounts=accounts, now=hour(now), **more)


def listed(plan, account, *columns):
    """With times as hours."""
    rows = plan.notices[plan.notices.account == account]
    hours = {name: (rows[name] - hour(0)) / pd.Timedelta(hours=1) for name in ("earliest", "due")}
    return [tuple(row) for row in rows.assign(**hours)[["notice", *columns]].to_numpy().tolist()]


@pytest.mark.parametrize("call", [run_schedule, run_shutoff])
def test_each_notice_has_its_window(call):
    accounts = read_accounts(NET, text(ACCOUNTS))
    plan = planned(
        accounts=accounts,
        call=call,
        peak=[CALM, CALM, STORM, STORM, CALM],
        ridge=[CALM, CALM, WATCH, CALM, CALM],
    )
    off = [
        ("advance", -46, -22),
        ("imminent", -2, 1),
        ("off", 2, 2),
        ("restoring", 3, 4),
        ("restored", 4, 4),
    ]
    assert listed(plan, "007", "earliest", "due") == off
    assert listed(plan, "0080", "earliest", "due") == [("partners", -70, -46), *off]
    assert listed(plan, "9", "due", "outage") == [("advance", -22, "possible")]
    assert listed(plan, "11", "due") == [("partners", -46)]
    assert listed(plan, "10") == []
    assert plan.notices.query("confirm")[["account", "notice"]].to_numpy().tolist() == [
        ["007", "advance"],
        ["007", "imminent"],
    ]
    assert plan.customers.customers.tolist() == [2]


def test_the_advance_notice_suits_the_watch_before_the_planned_time():
    plan = planned(peak=[WATCH, WATCH, WATCH, STORM])
    assert listed(plan, "002", "earliest", "due")[0] == ("advance", -45, -24)


def test_two_storms_have_two_advance_notices():
    plan = planned(peak=[STORM, CALM, STORM, *[CALM] * 30, STORM])
    assert [row for row in listed(plan, "002", "due") if row[0] == "advance"] == [
        ("advance", -24),
        ("advance", 9),
    ]


def test_a_late_notice_says_so():
    plan = planned(now=-23, peak=[STORM])
    assert listed(plan, "002", "late") == [("advance", True), ("imminent", False), ("off", False)]
    assert "already late for 1 account." in plan.warnings[0]
    assert not planned(now=-24, peak=[STORM]).notices.late.any()


def test_a_sheet_changes_the_windows_and_they_carry_over():
    windows = text(
        "Notice,Earliest (hours),Due\nAdvance,36,12 h\nrestored,,90 min\n", "windows.csv"
    )
    accounts = read_accounts(NET, accounts_of(NET), notice_windows=windows)
    first = planned(accounts=accounts, peak=[STORM, CALM])
    for plan in (first, planned(resume=first, peak=[STORM, CALM])):
        assert listed(plan, "002", "earliest", "due")[::4] == [
            ("advance", -36, -12),
            ("restored", 1, 2.5),
        ]


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("Notice,Earliest,Due\nadvance,36,12", "has no unit"),
        ("Notice,Earliest (h),Due (h)\nadvance,12,36", "ends before it begins"),
        ("Notice,Earliest (h),Due (h)\nearly,36,12", "'early' in row 2 is no notice"),
    ],
)
def test_wrong_windows(rows, cause):
    with pytest.raises(InputError, match=cause):
        read_accounts(NET, accounts_of(NET), notice_windows=text(rows))


def test_a_resume_lists_who_is_new_who_has_moved_and_who_is_cancelled():
    first = planned(ridge=[CALM, WATCH, CALM], peak=[CALM, STORM, STORM])
    same = planned(-10, resume=first, ridge=[CALM, WATCH, CALM], peak=[CALM, STORM, STORM])
    assert {*same.notices.change} == {""} and not same.notices.late.any()
    second = planned(-10, resume=same, peak=[CALM, CALM, STORM], plain=[STORM] * 3)
    assert listed(second, "001", "change", "earliest", "due") == [
        ("cancelled", "cancelled", -10, -8)
    ]
    assert listed(second, "002", "change", "late") == [
        (n, "moved", False) for n in ("advance", "imminent", "off")
    ]
    assert listed(second, "003", "change", "late")[:2] == [
        ("advance", "new", True),
        ("imminent", "new", False),
    ]
    assert second.headlines["Notices"].endswith("1 late, 1 new, 1 moved, 1 cancelled")
    assert listed(planned(-9, resume=second, peak=[CALM, CALM, STORM]), "001") == []


def test_who_is_off_hears_only_of_the_end_and_is_never_cancelled():
    first = planned(peak=[STORM, STORM, STORM, CALM])
    assert listed(planned(1, 1, first, peak=[STORM, STORM, CALM]), "002", "due", "change") == [
        ("restoring", 3, ""),
        ("restored", 3, ""),
    ]
    longer = planned(1, 1, first, peak=[STORM] * 3)
    assert listed(longer, "002", "due", "change") == [("off", 1, "moved")]
    back = planned(2, 2, longer, peak=[CALM])
    assert listed(back, "002", "due", "change") == [
        ("restoring", 2, "changed"),
        ("restored", 2, "changed"),
    ]
    assert listed(planned(3, 3, back, peak=[CALM]), "002") == []


def test_a_forecast_cancels_nothing_that_it_does_not_cover():
    first = planned(peak=[CALM, CALM, CALM, STORM], plain=[WATCH] * 4)
    shorter = planned(-50, resume=first, peak=[CALM, CALM])
    assert listed(shorter, "002", "due") == listed(first, "002", "due")
    assert listed(shorter, "003") == [("cancelled",)]
    risk, accounts = (
        pd.DataFrame(0, first.periods.index, NET.line.index),
        read_accounts(NET, accounts_of(NET)),
    )
    without_weather = run_schedule(hills(), risk, resume=first, accounts=accounts, now=hour(-50))
    assert listed(without_weather, "003", "change") == [("advance", "")]


def test_an_account_that_joins_a_warned_load_is_new_and_a_run_without_accounts_tells_nobody():
    first = planned(peak=[STORM])
    weather = from_weather(NET, over_hills(peak=[CALM]), resume=first)
    silent = run_schedule(hills(), weather=weather, resume=first)
    assert "none tells them of this schedule" in silent.warnings[0]
    more = pd.concat([accounts_of(NET), accounts_of(NET)[2:3].assign(account="77")])
    third = planned(-10, resume=silent, accounts=read_accounts(NET, more), peak=[STORM])
    assert [listed(third, n, "change", "late")[0] for n in ("002", "77")] == [
        ("advance", "", False),
        ("advance", "new", True),
    ]


def test_a_load_without_an_account_keeps_its_customers_and_is_named():
    plan = planned(accounts=read_accounts(NET, accounts_of(NET)[:2]), ridge=[STORM])
    assert plan.customers.customers.tolist() == [1, 100]
    assert "(peak farm) may lose power, and has no account to notify" in plan.warnings[0]


def test_only_the_notices_hold_what_an_account_says():
    over_hills(peak=[STORM, CALM]).to_csv("wind.csv", index=False)
    flags = (
        "--weather=wind.csv",
        "--max-gust=45mph",
        f"--accounts={text(ACCOUNTS)}",
        "--write-net=0",
    )
    assert command("schedule", hills(), *flags) == 0
    rows = pd.read_csv("out/notices.csv", dtype=str).query("notice == 'off'")
    assert rows[["account", "Name", "Phone"]].to_numpy().tolist() == [
        ["007", "'=1+1", "'+1 555 0100"],
        ["0080", "Zoë's pump", "0555"],
    ]
    others = [path.read_text("utf-8") for path in Path("out").iterdir() if path.stem != "notices"]
    assert len(others) > 10
    assert not any(
        word in own for own in others for word in ("555 0100", "s pump", '"0080', "Barn")
    )
    assert json.loads(Path("out/summary.json").read_text())["notices"]["accounts"] == 3
    assert command("schedule", hills(), *flags[:3], "--resume=out", out="next") == 0
    assert pd.read_csv("next/notices.csv").change.isna().all()


def test_any_heading_passes_through():
    over_hills(peak=[STORM]).to_csv("wind.csv", index=False)
    name = text("Account,Load,Medical,self,=sum\n1,peak farm,no,a,b\n")
    assert (
        command("run", hills(), "--weather=wind.csv", "--max-gust=45mph", "--accounts", name) == 0
    )
    assert pd.read_csv("out/notices.csv").iloc[0, -2:].to_dict() == {"self": "a", "'=sum": "b"}


def test_accounts_as_a_spreadsheet_holds_them():
    name = workbook(
        Accounts=[
            ["Acct No.", "Load name", "Medical baseline", "Due"],
            [42, "peak farm", True, 5.0],
            [42, "peak farm", True, 6],
            [42, "peak farm", True, 6],
        ]
    )
    book = openpyxl.load_workbook(name)
    for row in (2, 3, 4):
        book.active.cell(row, 1).number_format = "00000"
    book.save(name)
    plan = planned(accounts=read_accounts(NET, name), peak=[STORM])
    rows = plan.notices.query("notice == 'off'")
    assert rows[["account", "Due (accounts)"]].to_numpy().tolist() == [
        ["00042", "5"],
        ["00042", "6"],
    ]
    assert plan.customers.customers.tolist() == [1]


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("Account,Load,Medical\n1,pek farm,no", "Did you mean 'peak farm'"),
        ("Account,Load,Medical\n,peak farm,no", "row 2 names no account"),
        ("Account,Load,Medical\n1,,no", "row 2 names no load"),
        ("Account,Load,Medical\n1.23457E+11,peak farm,no", "has lost digits"),
        ("Account,Load,Medical\n1,peak farm,oxygen", "Write yes or no"),
        ("Account,Load,Medcal\n1,peak farm,yes", "'Medcal' is not known"),
        ("Customer,Load\n1,peak farm", 'a column "Account"'),
        ("Account,Load\n", "lists no account"),
        ("Account,Load\n" + "1,2\n" * 2_000_100, "the limit of 2,000,000"),
    ],
    ids=lambda own: own[:30],
)
def test_wrong_accounts(rows, cause):
    with pytest.raises(InputError, match=cause):
        read_accounts(NET, text(rows))


def test_accounts_without_a_medical_column_say_so():
    with pytest.warns(InputWarning, match='no column "Medical"'):
        read_accounts(NET, text("Account,Load\n1,peak farm"))


@pytest.mark.sweep
@settings(max_examples=8)
@given(
    st.lists(
        st.lists(st.sampled_from([CALM, CALM, WATCH, STORM]), min_size=16, max_size=16),
        min_size=3,
        max_size=3,
    )
)
def test_through_any_forecasts_each_account_knows_how_it_stands(forecasts):
    """Each forecast begins two hours after the last, and is then given again an hour later."""
    plan, waiting = None, set()
    for number, gusts in enumerate(forecasts):
        first, winds = 2 * number, {"ridge": gusts[:8], "plain": gusts[8:]}
        was_off = plan and {f"{n:03}" for n in plan.plans.iloc[0].customers["index"]}
        plan = planned(first, first, plan, **winds)
        rows = plan.notices
        at_risk = {
            *("001", "002") * (max(winds["ridge"]) > CALM),
            *["003"] * (max(winds["plain"]) > CALM),
        }
        cancelled = {*rows.account[rows.notice == "cancelled"]}
        assert not cancelled & (at_risk | (was_off or set()))
        assert waiting - at_risk - (was_off or set()) <= cancelled
        assert at_risk - (was_off or set()) <= {*rows.account[rows.notice == "advance"]}
        assert not waiting & {*rows.account[rows.change == "new"]}
        plan = planned(first + 1, first + 1, plan, **{k: own[1:] for k, own in winds.items()})
        assert {*plan.notices.change} <= {"", "cancelled"}
        rows = plan.notices
        waiting = {*rows.account[(rows.notice == "imminent") & (rows.off > hour(first + 1))]}
