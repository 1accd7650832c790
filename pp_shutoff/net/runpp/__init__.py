"""pandapower's power flow as the judge."""
