"""From a topology to a checked plan in the net."""
