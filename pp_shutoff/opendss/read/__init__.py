"""From a master file to a net."""
