"""An OpenDSS feeder behind a net: its script, its engine, and its power flow as the judge."""
