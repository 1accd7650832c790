"""Plan a week as a whole, and compare that with planning each day alone. Needs geo and plot."""

from pathlib import Path

import pandapower.networks as pn
import pandas as pd
from fire_weather import daily_rasters, move_to_california

from pp_shutoff import plot_timeline, report_html, run_schedule
from pp_shutoff.risk import forecast_from_rasters

out = Path("output/seven_day_forecast")
out.mkdir(parents=True, exist_ok=True)
net = pn.mv_oberrhein()
move_to_california(net)
risk = forecast_from_rasters(net, daily_rasters(out), method="integral")

# Weighed against the week's mean, a calm day sheds less than a windy one.
settings = {"alpha": 0.45, "mip_gap": 0.02, "time_limit_s": 12}
week = run_schedule(net, risk, max_operations=6, operation_cost=2e-4, **settings)
plans = {
    "each day alone": run_schedule(net, risk, **settings),  # nothing couples the days
    "the week as a whole": week,
}

figures = ["status", "gap", "operations", "customer_hours", "risk_fraction"]
table = pd.DataFrame([plan.summary() for plan in plans.values()], list(plans))
print(table[figures].round(3).to_string())
print("\nOperations by day:")
print(pd.DataFrame({name: plan.periods.operations for name, plan in plans.items()}))
print("\nWhom to notify:")
print(week.outages[["name", "off", "on", "hours"]].head())

(out / "report.html").write_text(report_html(week), encoding="utf-8")
plot_timeline(week).figure.savefig(out / "timeline.png")
print(f"\nWrote report.html and timeline.png to {out}")
