"""The gauge as a Lua script for ArduPilot."""
