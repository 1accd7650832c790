"""Each tutorial runs as a user would run it, and shows what it says that it shows."""

import re
import runpy
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import nbformat
import pandas as pd
import pytest
from matplotlib import pyplot
from nbclient import NotebookClient

from pp_shutoff.cli import main

TUTORIALS = Path(__file__).parent.parent / "tutorials"
AS_PROGRAMS = (
    "first_shutoff",
    "sweep",
    "reproduce_paper",
)  # the others spare the time to start one


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    monkeypatch.syspath_prepend(TUTORIALS)
    pyplot.switch_backend("agg")

    def printed(name, *arguments):
        if name not in AS_PROGRAMS:
            runpy.run_path(str(TUTORIALS / f"{name}.py"), run_name="__main__")
            return capsys.readouterr().out
        command = [sys.executable, TUTORIALS / f"{name}.py", *arguments]
        done = subprocess.run(command, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout

    yield printed
    pyplot.close("all")


@pytest.mark.sweep
@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("first_shutoff", ["AC check       passed", "Violations: 0", "181 of 181 lines"]),
        ("islands", ["no island: 250 customers", "too small: 250 customers", "solar: 0 customers"]),
        ("red_flag_day", ["No plan: must_serve load 18", "1 of them on local units", "gain_mw"]),
        ("a_windy_day", ["as the net stands", "closes a brief loop", "as they were at dawn: 0"]),
        ("three_phase_feeder", ["0 of 731", "enable Line.highway_tie", "430 customers off"]),
        ("sweep", ["seed 2", "Failed: InputError"]),
    ],
)
def test_printed_story(run, name, expected):
    printed = run(name)
    assert [text for text in expected if text not in printed] == []


@pytest.mark.sweep(quick=1)
@pytest.mark.parametrize(("name", "count"), [("wind_event", 6), ("investments", 3)])
def test_commands_print_what_their_page_shows(name, count, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(shutil.copytree(TUTORIALS, tmp_path / "tutorials") / name)
    days = re.findall(r"```sh\n(.*?)```\s+```text\n(.*?)```", Path("README.md").read_text(), re.S)
    assert len(days) == count
    for command, shown in days:
        assert main(shlex.split(command.replace("\\\n", ""))[1:]) == 0
        assert set(shown.splitlines()) <= set(capsys.readouterr().out.splitlines())


@pytest.mark.sweep
def test_raster_to_report_on_the_synthetic_week(run, tmp_path, monkeypatch):
    monkeypatch.setenv("PP_SHUTOFF_DATA", "")
    assert "AC check       passed" in run("raster_to_report")
    written = {path.name for path in (tmp_path / "output/raster_to_report").iterdir()}
    assert {"report.html", "map.png", "voltages.png"} <= written


@pytest.mark.sweep
def test_notebook_runs_and_shows_its_plans(tmp_path):
    notebook = nbformat.read(TUTORIALS / "planners_files.ipynb", 4)
    NotebookClient(notebook, resources={"metadata": {"path": str(tmp_path)}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    printed = "".join(output.get("text", "") for output in outputs)
    assert "'Threat' holds 'Tier 2', 'Tier 3'" in printed
    assert "Days with customers off: 2025-08-02\n" in printed
    assert sum("Risk left" in out.get("data", {}).get("text/html", "") for out in outputs) == 2
    assert "LV Load 8" in (tmp_path / "output/planners_files/report.html").read_text("utf-8")


@pytest.mark.sweep
def test_week_as_a_whole_needs_fewer_operations(run):
    rows = run("seven_day_forecast").splitlines()
    alone, whole = (
        int(next(row for row in rows if row.startswith(name)).split()[-3])
        for name in ("each day alone", "the week as a whole")
    )
    assert whole <= min(alone, 7 * 6)


@pytest.mark.sweep
def test_paper_study_resumes_and_marks_runs_at_their_limit(run, tmp_path):
    small = ["--copies", "1", "--seeds", "1", "--time-limit", "1", "--loop-seconds", "0.2"]
    out = tmp_path / "output/paper"
    out.mkdir(parents=True)
    (out / "runs.csv").write_text(
        "copies,formulation,alpha,seed,time_limit_s,timed_out,gap,objective,risk_fraction,"
        "load_served_fraction,loops,seconds\n1,parent_child,0.1,1,1.0,True,1,0,0,0,0,0.9\n"
    )
    run("reproduce_paper", *small)
    sizes = pd.read_csv(out / "table_1.csv", index_col=[0, 1])
    assert sizes.loc["net", "16"].tolist() == [1072, 1118, 142, 96]
    times = pd.read_csv(out / "table_3.csv", index_col=[0, 1])
    assert times.loc[("parent_child", "median"), "0.1"] == ">1.00"
    assert {"figures.png", "map.png", "table_2.csv"} <= {path.name for path in out.iterdir()}
