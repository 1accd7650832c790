"""The output folder holds one plan, and a net file runs no foreign code."""

import json
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import openpyxl
import pandapower as pp
import pytest
from nets import behind_tap_changer
from saved import command, text, village

from pp_shutoff.cli import folder, main

pytestmark = pytest.mark.usefixtures("here")
FORECAST = "Time,Mill road,Oak hill,Ridge\n2025-08-01,1,1,9\n2025-08-02,1,1,9"


def plan(tag, *names):
    written = [*names, "summary.json"]
    summary = json.dumps({"warnings": [tag], "written": written})
    return dict.fromkeys(names, tag) | {"summary.json": summary}


def contents(path="out"):
    return {file.name: file.read_text() for file in Path(path).iterdir() if file.is_file()}


OLD, NEW, NOTES = (
    plan("old", "periods.csv", "switching.csv"),
    plan("new", "switching.csv", "net.json"),
    {"notes.txt": "mine"},
)


def filled():
    folder.write_plan_files(Path("out"), OLD)
    text("mine", "out/notes.txt")


@pytest.mark.skipif(sys.platform != "linux", reason="only there can two folders trade places")
@pytest.mark.parametrize("has_subfolder", [False, True])
def test_kill_at_any_moment_leaves_one_plan(has_subfolder):
    script = f"""
import os, shutil, sys
from pathlib import Path
from pp_shutoff.cli.folder import write_plan_files
for moment in range(1, 99):
    shutil.copytree("out", f"{{moment}}/out")
    if not os.fork():
        left = [moment]
        def hook(event, _):
            left[0] -= event in ("os.rename", "os.link", "os.remove", "os.mkdir", "ctypes.dlsym")
            if not left[0]:
                os._exit(9)
        sys.addaudithook(hook)
        write_plan_files(Path(f"{{moment}}/out"), {NEW!r})
        os._exit(0)
    if not os.wait()[1]:
        print(moment)
        break
"""
    filled()
    if has_subfolder:
        os.mkdir("out/photos")
    moments = int(
        subprocess.run([sys.executable, "-c", script], capture_output=True, check=True).stdout
    )
    assert moments > 6
    for moment in range(1, moments + 1):
        left = contents(f"{moment}/out").items()
        assert any(
            NOTES.items() <= left <= (own | NOTES).items()
            if has_subfolder
            else left == (own | NOTES).items()
            for own in (OLD, NEW)
        )
        folder.write_plan_files(Path(f"{moment}/out"), NEW)
        assert contents(f"{moment}/out") == NEW | NOTES
        assert not list(Path(str(moment)).rglob(".*"))


def test_file_that_a_spreadsheet_has_open_leaves_the_earlier_plan(monkeypatch, capsys):
    assert command("run", village(), "--max-risk", "9") == 0
    before, replace = contents(), Path.replace

    def as_on_windows(source, target):
        if source.name == "switching.csv":
            raise PermissionError(13, "The file is in use")
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", as_on_windows)
    assert command("run", village(), "--max-risk", "1") == 2
    assert "switching.csv cannot be replaced" in capsys.readouterr().err
    assert contents() == before


def test_runs_at_the_same_time_take_turns():
    filled()
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(folder.write_plan_files, [Path("out").resolve()] * 20, [OLD, NEW] * 10))
    assert contents() in (OLD | NOTES, NEW | NOTES)


def test_new_plan_takes_all_papers_of_the_old_one_away_and_no_other_file(capsys):
    assert command("schedule", village(), "--risk", text(FORECAST), "--write-net", "all") == 0
    text("mine", "out/net_backup.json")
    assert main(["run", "out/net_2025-08-01_0000.json", "--out", "out"]) == 2
    assert command("run", village()) == 0
    assert set(contents()) == {
        *json.loads(contents()["summary.json"])["written"],
        "net_backup.json",
    }
    text("mine", "customers.csv")
    assert command("run", village(), out=".") == 2
    os.mkdir("office")
    text("mine", "office/customers.csv")
    assert command("run", village(), out="office") == 2
    assert contents("office") == {"customers.csv": "mine"}
    assert "is no file of an earlier plan" in capsys.readouterr().err


def test_closed_pipe_keeps_neither_the_plan_from_its_folder_nor_the_exit_code(monkeypatch):
    pp.to_json(village(), "net.json")
    for line, code in (("run net.json --out out", 0), ("validate net.json --min-vm-pu 0.999", 1)):
        reader, writer = os.pipe()
        os.close(reader)
        with open(writer, "w") as closed, monkeypatch.context() as patch:
            patch.setattr(sys, "stdout", closed)
            patch.setattr(sys, "stderr", closed)
            assert main(line.split()) == code
    assert "summary.json" in contents()


FOREIGN = {"_module": "beside_the_net", "_class": "Thing", "_object": "{}"}


def in_a_table(thing):
    table = {"columns": ["object"], "index": [0], "data": [[thing]]}
    return {
        "_module": "pandas",
        "_class": "DataFrame",
        "_object": json.dumps(table),
        "orient": "split",
    }


@pytest.mark.parametrize(
    "spoil",
    [
        lambda dump: dump(FOREIGN),
        lambda dump: dump(FOREIGN | {"_class": "function", "_object": "run"}),
        lambda dump: dump(in_a_table(FOREIGN)),
        lambda dump: dump(FOREIGN)[:-2] + ', "extra": 0}}',
        lambda dump: dump(in_a_table(FOREIGN)).replace('\\"_module', '\\"\\\\u005fmodule'),
        lambda dump: dump(
            {"_module": "pandas", "_class": "DataFrame", "_object": os.path.abspath("t.json")}
        ),
    ],
)
def test_net_file_that_names_a_foreign_module_is_refused_before_it_is_imported(
    spoil, monkeypatch, capsys
):
    monkeypatch.syspath_prepend(os.getcwd())
    text("open('ran', 'w').close()", "beside_the_net.py")
    data = json.loads(pp.to_json(village()))
    text(
        spoil(lambda extra: json.dumps(data | {"_object": data["_object"] | {"extra": extra}})),
        "n.json",
    )
    assert main(["validate", "n.json"]) == 2
    assert "Save the net" in capsys.readouterr().err and not Path("ran").exists()


def test_workbook_is_looked_at_too_and_pandapowers_own_objects_pass(capsys):
    net = village()
    behind_tap_changer(net)
    pp.to_json(net, "net.json")
    pp.to_excel(net, "net.xlsx")
    assert main(["blocks", "net.json"]) == main(["blocks", "net.xlsx"]) == 0
    book = openpyxl.load_workbook("net.xlsx")
    book["controller"]["B2"] = json.dumps(FOREIGN)
    book.save("net.xlsx")
    assert main(["blocks", "net.xlsx"]) == 2
    assert "'beside_the_net', which is no part of pandapower" in capsys.readouterr().err
