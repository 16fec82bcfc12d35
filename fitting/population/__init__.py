"""Simulated aircraft and other vehicles, drawn at random and wide. Every range here is a judgement."""
