"""The switching order: the steps from one setting to another, each checked by a power flow."""
