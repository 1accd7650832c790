"""From forecasts of wind to the lines that must be off, and those to watch."""
