"""The tables of a net as a `Network`, its demand and its limits."""
