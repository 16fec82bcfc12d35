"""Translates the gauge's portable Python into a device's language.

`program.translate` checks the functions and gives a typed tree, which holds nothing of C. `c.py` prints that tree.
"""
