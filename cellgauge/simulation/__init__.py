"""The simulated pack and flight."""
