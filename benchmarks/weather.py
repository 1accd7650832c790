"""IEEE 9500 from 72 hourly grids and 100,000 accounts to all its papers, against one plan.

    python benchmarks/weather.py [event] [accounts] [warned] [--seed 0] [--net FILE]

Both sides are whole commands, each in a new process. The grids have HRRR's projection and its size,
with u, v and gust in a GRIB file for each hour. A storm with rough edges crosses the feeder on the third day.
"""

import argparse
import json
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandapower.networks
import pandas as pd
import rasterio.shutil
import rasterio.warp
from feeders import WATCHER
from scipy.ndimage import gaussian_filter

from pp_shutoff import read_accounts, run_shutoff
from pp_shutoff.cli.net_file import read_net
from pp_shutoff.net.geometry import bus_points, line_routes
from pp_shutoff.risk import from_weather, synthetic_risk

HOURS, ACCOUNTS, STORMS, START = 72, 100_000, 25, "2031-10-11T12:00:00Z"
CRS = "+proj=lcc +lat_0=38.5 +lon_0=-97.5 +lat_1=38.5 +lat_2=38.5 +R=6371229"
CELLS, SHAPE = rasterio.Affine(3000, 0, -2699020, 0, -3000, 1588194), (1059, 1799)
FIELDS = (
    ("2 2 {} 103 0 10", 0.5),
    ("2 3 {} 103 0 10", -0.3),
    ("2 22 {} 1 0 0", 1),
)  # shares of the gust


def write_grids(folder, net, seed):
    random = np.random.default_rng(seed)
    places = ~CELLS * np.array(rasterio.warp.transform(4326, CRS, *bus_points(net).T))
    low, high = np.nanmin(places, axis=1), np.nanmax(places, axis=1)
    first, last = random.uniform(low, high, (2, 2))
    rough = gaussian_filter(random.normal(size=(SHAPE[0], SHAPE[1] + HOURS)), 2)
    rows, columns = np.indices(SHAPE)
    for hour in range(HOURS):
        x, y = first + (last - first) * (hour - 44) / 24
        near = np.exp(
            -((columns - x) ** 2 + (rows - y) ** 2) / (0.4 * np.ptp(places, axis=1).max()) ** 2
        )
        gust = 10 + 16 * np.exp(-(((hour - 56) / 12) ** 2)) * near
        gust += rough[:, hour : hour + SHAPE[1]] / rough.std()
        with (folder / f"hrrr.f{hour:02}.grib2").open("wb") as out:
            for fields, share in FIELDS:
                out.write(_message(share * gust, fields.format(f"2 0 83 0 0 1 {hour}")))


def _message(cells, fields):
    with rasterio.MemoryFile() as source, rasterio.MemoryFile() as message:
        with source.open("GTiff", *SHAPE[::-1], 1, CRS, CELLS, "float32") as file:
            file.write(cells.astype("float32"), 1)
        rasterio.shutil.copy(
            source.name,
            message.name,
            driver="GRIB",
            DISCIPLINE=0,
            IDS=f"CENTER=7 MASTER_TABLE=2 SIGNF_REF_TIME=1 REF_TIME={START}",
            PDS_PDTN=0,
            PDS_TEMPLATE_ASSEMBLED_VALUES=f"{fields} 255 0 0",
            DATA_ENCODING="COMPLEX_PACKING",
            DECIMAL_SCALE_FACTOR=2,
        )
        return message.read()


def write_accounts(path, net, count, seed):
    random, numbers = np.random.default_rng(seed), pd.Series(range(count)).astype(str)
    columns = {
        "Account": numbers.str.zfill(10),
        "Load": random.choice(net.load.name, count),
        "Class": random.choice(["home", "business", "critical"], count, p=[0.9, 0.095, 0.005]),
        "Medical": random.choice(["no", "yes"], count, p=[0.95, 0.05]),
        "Name": "Customer " + numbers,
        "Phone": "+1 555 " + numbers.str.zfill(7),
        "Email": "customer" + numbers + "@example.com",
    }
    pd.DataFrame(columns).to_csv(path, index=False)
    return path


def timed(*arguments):
    command = [
        sys.executable,
        "-c",
        WATCHER,
        sys.executable,
        "-m",
        "pp_shutoff",
        *map(str, arguments),
    ]
    started = time.perf_counter()
    printed = subprocess.run(command, capture_output=True, text=True)
    if printed.returncode:
        sys.exit(printed.stderr)
    return time.perf_counter() - started, int(printed.stdout.split()[-1]) / 1e6


def event(path, net, folder, seed):
    write_grids(folder, net, seed)
    accounts = write_accounts(folder / "accounts.csv", net, ACCOUNTS, seed)
    pd.DataFrame({"name": net.line.name, "risk": synthetic_risk(net, seed)}).to_csv(
        folder / "risk.csv", index=False
    )
    one = timed("run", path, "--risk", folder / "risk.csv", "--out", folder / "one")
    print(f"One plan: {one[0]:.1f} s, {one[1]:.2f} GB")
    flags = "--max-gust=45mph", "--max-wind=31mph", "--min-duration=2h", f"--accounts={accounts}"
    whole = timed(
        "schedule",
        path,
        "--weather",
        *sorted(folder.glob("*.grib2")),
        *flags,
        "--out",
        folder / "event",
    )
    print(f"The event: {whole[0]:.1f} s, {whole[1]:.2f} GB, {whole[0] / one[0]:.1f} times one plan")
    summary = json.loads((folder / "event/summary.json").read_text())
    print({name: summary[name] for name in ("status", "gap", "warned", "notices", "timings")})
    print(pd.DataFrame(summary["spared"]).T)


def accounts(path, net, folder, seed):
    """The median of three readings, each the first in its process, as a command's is."""
    for count in (ACCOUNTS, 10 * ACCOUNTS):
        file, seconds = write_accounts(folder / "many.csv", net, count, seed), []
        for _ in range(3):
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
                seconds.append(process.submit(_reading_s, net, file).result())
        print(f"{count:,} accounts, {file.stat().st_size / 1e6:.0f} MB: {np.median(seconds):.2f} s")


def warned(path, net, folder, seed):
    """On mv_oberrhein, 18 lines near a random one are watched, under six stations. Some then go off."""
    counts = []
    for storm in range(STORMS):
        random, net = np.random.default_rng([seed, storm]), pandapower.networks.mv_oberrhein()
        middles = np.array([route.mean(axis=0) for route in line_routes(net, bus_points(net))])
        near = np.argsort(np.hypot(*(middles - random.choice(middles)).T))[:18]
        net.line["type"], net.line["station"] = "cs", random.integers(0, 6, len(middles))
        net.line.loc[net.line.index[near], "type"] = "ol"

        def planned(gusts, net=net):
            table = pd.DataFrame({"Time": START, "Station": range(6), "Gust (mph)": gusts})
            weather = from_weather(net, table, max_gust="45mph")
            return run_shutoff(net, weather=weather, write_back=False, mip_gap=0.01, time_limit_s=5)

        told = {*planned([42] * 6).warned["index"]}
        for gusts in random.choice([35, 49], (4, 6), p=[0.6, 0.4]):
            off = {*planned(gusts).customers.query("state == 'off'")["index"]}
            counts.append({"warned": len(told), "off": len(off), "unwarned": len(off - told)})
    table = pd.DataFrame(counts)
    print(table.agg(["mean", "max"]))
    print(f"{(table.unwarned > 0).sum()} of {len(table)} plans shed someone who was not warned")


def _reading_s(net, file):
    started = time.perf_counter()
    read_accounts(net, file)
    return time.perf_counter() - started


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("jobs", nargs="*", default=["event", "accounts"])
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument(
        "--net",
        type=Path,
        default=Path(os.environ["PP_SHUTOFF_DATA"], "opendss/ieee9500/Master.dss"),
    )
    parser.add_argument(
        "--keep", type=Path, help="a folder for the files, in place of a temporary one"
    )
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as temporary:
        (folder := given.keep or Path(temporary)).mkdir(exist_ok=True)
        net = read_net(given.net)
        for job in given.jobs:
            {"event": event, "accounts": accounts, "warned": warned}[job](
                given.net, net, folder, given.seed
            )
