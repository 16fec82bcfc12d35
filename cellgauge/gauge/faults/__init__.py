"""Tests of the readings, and the causes of their failure."""
