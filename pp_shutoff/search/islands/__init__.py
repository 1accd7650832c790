"""Search with whole islands as the choices."""
