"""The two layouts: one replica at a time on a CPU, or many at once under `vmap`."""
