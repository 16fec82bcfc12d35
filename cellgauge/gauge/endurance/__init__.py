"""The load forecast, the time to the cut-off, and the pack's memory."""
