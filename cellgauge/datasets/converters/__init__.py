"""Turns each publisher's files into logs, with a module for each source.

A *converter* is a function that takes a file's path and a `part`, and returns one log. The registry gives the `part`
only where a file holds several tests, and the converter says what it means.

A converter cuts out the discharge, and puts it into cellgauge's units and sign. It uses cellgauge's own readers where
they return a file's samples as they are. It reads the file directly where it needs columns that a log does not have.
"""
