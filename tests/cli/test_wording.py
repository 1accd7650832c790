"""Warnings speak of flags and sheets on the command line, and of the grid in the report."""

import json
import re
from pathlib import Path

import pandapower as pp
import pytest
from nets import line, towns
from replay import canyon
from saved import command, text, village

from pp_shutoff.cli import main
from pp_shutoff.cli.wording import ARGUMENTS, error_in_flags, in_flags
from pp_shutoff.support.doubts import short_names

PYTHON = re.compile(r"=True|=False|\bnet\.(?!json)\w|run_s[a-z]+|runpp|result\.|\w\(net")
NAME_IN_CODE = re.compile(r"[a-z]+_[a-z]+|--[a-z]")

pytestmark = pytest.mark.usefixtures("here")


def report_text():
    page = Path("out/report.html").read_text("utf-8")
    return re.sub(r"<(script|style)\b.*?</\1>|<[^>]*>", "", page, flags=re.S)


def troubled(net):
    """An old overload, an unread column, a stored option and a battery that soon runs out."""
    net.line.loc[2, "max_i_ka"], net.load["Prioritty"] = 0.02, 2
    pp.set_user_pf_options(net, tolerance_mva=1)
    pp.create_storage(net, 1, 0, 0.1, soc_percent=100, min_p_mw=-2, max_p_mw=0, controllable=True)
    net.storage["grid_forming"] = True


def without_switches(net):
    net.switch["operable"] = False


def meshed(net):
    """Only a ring through town 0 can carry town 1."""
    net.line["max_i_ka"], net.line["wildfire_risk"], net.load["p_mw"] = 0.02, 0.0, [0.01, 0.9]
    line(net, 1, 2, ka=0.02)


@pytest.mark.parametrize(
    ("change", "flags"),
    [
        (troubled, ["pp-shutoff schedule counts", "--strict-limits enforces", "sheet of --loads"]),
        (without_switches, ["--switchable-lines all lets"]),
        (meshed, ["--keep-meshes allows"]),
        (lambda net: None, ["see max_loading_percent in the sheet of --lines"]),
    ],
)
def test_no_warning_speaks_of_python_or_of_a_path(change, flags, tmp_path, capsys):
    change(net := towns(9, 0, ka=0.02))
    Path("my folder").mkdir()
    sheet = text("index,must serve,colour\n0,no,red", tmp_path / "my folder" / "loads.csv")
    assert command("run", net, "--max-risk", "1", "--loads", str(sheet)) == 0
    said = [own for own in capsys.readouterr().out.splitlines() if own.startswith("Warning: ")]
    assert said == [
        f"Warning: {own}" for own in json.loads(Path("out/summary.json").read_text())["warnings"]
    ]
    assert all(flag in " ".join(said) for flag in [*flags, "Warning: loads.csv: the column"])
    for words in (" ".join(said), report_text()):
        assert not PYTHON.findall(words) and "my folder" not in words
    assert NAME_IN_CODE.findall(report_text()) == ["pp_shutoff"]


def test_feeder_is_named_without_its_folder(tmp_path, capsys):
    master = Path(canyon(f"buscoords '{tmp_path}/gone.csv'", "set mode=yearly")).resolve()
    sheet = text("name,must off\ncanyon,yes")
    assert main(["run", str(master), "--lines", sheet, "--out", "out"]) == 0
    for words in (capsys.readouterr().out, report_text()):
        assert "the coordinates in" in words and str(tmp_path) not in words


def test_report_has_every_name_of_a_warning_that_lists_only_ten():
    stubs = [f"new line.stub{n} bus1=sub bus2=end{n} r1=1 x1=1 length=1" for n in range(12)]
    sheet = text("name,must off\ncanyon,yes")
    assert (
        main(["run", str(canyon(*stubs, "calcvoltagebases")), "--lines", sheet, "--out", "out"])
        == 0
    )
    assert re.search(r"(?is)and 2 more has no unit.{,60}Show all the names.*stub11", report_text())


def test_namesakes_keep_the_folders_that_tell_them_apart():
    paths = ["/x/a/Master.dss", "/x/b/Master.dss", "/x/b/Lines.dss"]
    assert list(short_names(paths).values()) == ["a/Master.dss", "b/Master.dss", "Lines.dss"]


def test_each_argument_that_becomes_a_flag_is_one(capsys):
    for name in ("run", "schedule", "restore", "invest"):
        with pytest.raises(SystemExit):
            main([name, "--help"])
    flags = set(re.findall(r"--[a-z-]+", capsys.readouterr().out))
    assert {in_flags(f"{name}=") for name in ARGUMENTS} <= flags


@pytest.mark.parametrize(
    ("python", "flags"),
    [
        (
            "Widen their bands, or pass run_control=False.",
            "Widen their bands, or pass --no-run-control.",
        ),
        ('decimal="," or decimal=".".', '--decimal "," or --decimal ".".'),
        ('match="index"', "--match index"),
        ("for each line, or pass risk=.", "for each line, or pass --risk."),
        ("with band= or --band.", None),
        ("New RegControl.r band=2 mode=yearly: the column 'max_risk' of bus.min_vm_pu", None),
    ],
)
def test_errors_name_flags_but_quote_the_user_unchanged(python, flags):
    assert error_in_flags(python) == (flags or python)


def test_what_is_carried_over_is_named_by_its_flag(capsys):
    assert command("run", village(), "--max-risk", "2", "--strict-limits", out="first") == 0
    assert main(["run", "first/net.json", "--out", "out"]) == 0
    assert "Carried over   --max-risk 2; --strict-limits\n" in capsys.readouterr().out


def test_blocks_are_printed_with_names(capsys):
    assert command("blocks", village()) == 0
    assert re.search(r"Oak hill .* S2, S3\n", capsys.readouterr().out)
    assert ",11,1,1,1,,Oak hill,S2; S3" in Path("out/blocks.csv").read_text("utf-8-sig")
