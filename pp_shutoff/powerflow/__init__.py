"""The power flows that judge a plan: LinDistFlow, DistFlow, the Z-bus method and `runpp`."""
