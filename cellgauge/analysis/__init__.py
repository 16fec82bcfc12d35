"""In hindsight, on a whole log: which pack it is, its capacity, health, discharges and diagnosis."""
