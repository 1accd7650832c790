"""Forecasts and accounts as files, and the rule read plainly. Uses no pp_shutoff."""

from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
import rasterio
import rasterio.shutil
from nets import buses, line
from scipy.io import netcdf_file

MPH = 0.44704
START = pd.Timestamp("2031-10-14 12:00")
ELEMENTS = {"gust": (2, 22), "wind": (2, 1), "u": (2, 2), "v": (2, 3), "heat": (0, 0)}
CELLS = rasterio.Affine(0.1, 0, -122.5, 0, -0.1, 40.6)  # each holds one bus of the village


def hour(number):
    return START + pd.Timedelta(hours=number)


def stations(gusts, first=0, **more):
    """From gusts in mph by station and hour."""
    rows = [
        {"Time": hour(first + t), "Station": name, "Gust (mph)": gust}
        | {title: own[name][t] for title, own in more.items()}
        for name, series in gusts.items()
        for t, gust in enumerate(series)
    ]
    return pd.DataFrame(rows).sort_values("Time", kind="stable", ignore_index=True)


def hills(tie_ka=None):
    """Line and station i share a name. Load i has 10 ** i customers, and stands beyond line i.

    substation -- valley -- ridge -- peak      with a tie from the plain to the peak
              '-- plain
    """
    net = buses(5)
    for number, (name, a) in enumerate({"valley": 0, "ridge": 1, "peak": 2, "plain": 0}.items()):
        line(net, a, number + 1)
        net.line.loc[number, ["name", "station"]] = name
        pp.create_load(net, number + 1, 1.0, name=f"{name} farm", customers=10**number)
    if tie_ka:
        line(net, 4, 3, closed=False, ka=tie_ka)
        net.line.loc[4, ["name", "type"]] = "tie", "cs"
    return net


def over_hills(first=0, **gusts):
    count = max(map(len, gusts.values()))
    return stations(
        {n: gusts.get(n, [10] * count) for n in ("valley", "ridge", "peak", "plain")}, first
    )


def accounts_of(net):
    """One for each load, whose index it has as its number."""
    return pd.DataFrame(
        {"account": [f"{n:03}" for n in net.load.index], "load": net.load.index, "medical": "no"}
    )


def grib(name, messages, place=CELLS, crs=4326):
    """Each is (element, hours after the run's start at START, cells in m/s), perhaps with a dict."""
    with Path(name).open("wb") as out:
        for element, lead, cells, *more in messages:
            own, cells = dict(*more), np.atleast_2d(np.array(cells, "float32"))
            cells = np.vstack([cells, cells]) if len(cells) == 1 else cells
            level = "1 0 0" if element == "gust" else f"103 0 {own.get('height', 10)}"
            fields = "{} {} 2 0 83 0 0 1 {} {} 255 0 0".format(*ELEMENTS[element], lead, level)
            fields += f" 3 {own['member']} 20" if "member" in own else ""
            run = f"{hour(own.get('run', 0)):%Y-%m-%dT%H:%M:%SZ}"
            with rasterio.MemoryFile() as source, rasterio.MemoryFile() as message:
                with source.open("GTiff", *cells.shape[::-1], 1, crs, place, "float32") as file:
                    file.write(cells, 1)
                rasterio.shutil.copy(
                    source.name,
                    message.name,
                    driver="GRIB",
                    DISCIPLINE=0,
                    IDS=f"CENTER=7 MASTER_TABLE=2 SIGNF_REF_TIME=1 REF_TIME={run}",
                    PDS_PDTN=int("member" in own),
                    PDS_TEMPLATE_ASSEMBLED_VALUES=fields,
                    DATA_ENCODING=own.get("encoding", "IEEE_FLOATING_POINT"),
                )
                out.write(message.read())
    return name


def netcdf(name, variables, unit="m s-1", west=-122.45, since="hours since 2031-10-14 12:00:00"):
    """`variables` are [member, hour, cell], and are packed as agencies pack them."""
    members, hours, cells = np.shape(next(iter(variables.values())))
    axes = {
        "time": (range(hours), since),
        "member": (range(members), "1"),
        "latitude": ([40.45, 40.55], "degrees_north"),
        "longitude": (west + 0.1 * np.arange(cells), "degrees_east"),
    }
    with netcdf_file(name, "w") as file:
        file.Conventions = "CF-1.8"
        for axis, (values, own) in axes.items():
            file.createDimension(axis, len(values))
            variable = file.createVariable(axis, "d", (axis,))
            variable[:], variable.units = values, own
        for title, values in variables.items():
            variable = file.createVariable(title, "h", tuple(axes))
            variable[:] = np.round((np.swapaxes(values, 0, 1)[:, :, None] - 2) * 4)
            variable.scale_factor, variable.add_offset, variable.units = 0.25, 2.0, unit
    return name


def plainly_off(lines, readings, least_hours, more=None):
    """[hour][line]. `readings` are (wind, gust, fire index) by station and hour, in mph."""
    count, found = len(next(iter(readings.values()))), []
    for own in lines.itertuples():
        marks = ""
        for t, (wind, gust, fire) in enumerate(readings[own.station]):
            extra = more[own.station][t] if more else 0
            is_windy = wind + extra >= own.wind_mph or gust + extra >= own.gust_mph
            marks += "x" if is_windy and not fire < own.min_fire_index and own.type != "cs" else " "
        kept = " ".join(
            run if len(run) >= least_hours else " " * len(run) for run in marks.split(" ")
        )
        found.append([mark == "x" for mark in kept])
    return np.array(found).reshape(-1, count).T
