"""Line risk from tables, rasters, polygons and recipes, and the lines that the weather turns off."""

from pp_shutoff.inputs.forecasts import forecast_from_rasters, forecast_from_table
from pp_shutoff.inputs.polygons import from_polygons
from pp_shutoff.inputs.rasters import from_raster
from pp_shutoff.inputs.recipes import synthetic_risk
from pp_shutoff.inputs.risk_tables import from_table
from pp_shutoff.schedule.weather import from_weather
from pp_shutoff.weather.past import past_weather

__all__ = [
    "forecast_from_rasters",
    "forecast_from_table",
    "from_polygons",
    "from_raster",
    "from_table",
    "from_weather",
    "past_weather",
    "synthetic_risk",
]
