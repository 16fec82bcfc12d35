"""Logs and sweeps in: readers, cleaning, chemistries and the simulator."""
