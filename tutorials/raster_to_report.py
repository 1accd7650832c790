"""From a fire-potential raster to a report and a map. Needs the extras geo and plot."""

from pathlib import Path

import pandapower.networks as pn
from fire_weather import daily_rasters, move_to_california

from pp_shutoff import plot_shutoff, plot_voltage_profile, report_html, run_shutoff
from pp_shutoff.risk import from_raster

out = Path("output/raster_to_report")
out.mkdir(parents=True, exist_ok=True)
net = pn.mv_oberrhein()
move_to_california(net)
raster = daily_rasters(out)[3]

# "integral" lets a long line count for more than a short one. The net's coordinates are longitude
# and latitude; for others, add crs="EPSG:...".
net.line["wildfire_risk"] = from_raster(net, raster, method="integral")
result = run_shutoff(net, max_risk_fraction=0.4, mip_gap=0.02, time_limit_s=20)
print(result)

(out / "report.html").write_text(report_html(result, {"risk": raster.name}), encoding="utf-8")
plot_shutoff(net).figure.savefig(out / "map.png")
plot_voltage_profile(net).figure.savefig(out / "voltages.png")
print(f"Wrote report.html, map.png and voltages.png to {out}")
