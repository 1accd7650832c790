"""Our own power flows: LinDistFlow, DistFlow and the Z-bus method."""
