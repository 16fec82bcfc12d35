"""Impedance spectra from a log, by each method of the papers, and the test currents that they need."""
