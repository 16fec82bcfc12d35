"""Readers for the native logs of flight controllers."""
