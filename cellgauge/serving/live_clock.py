"""A vehicle's time on a live link."""

import math

SILENCE_S = 3.0
_BOOT_CLOCK_STALE_S = 2.0
_REBOOT_S = 60.0  # counted as a gap, so that the gauge looks for another pack


class Clock:
    """The autopilot's time while it tells it, since radio delays vary; else this computer's."""

    def __init__(self) -> None:
        self._time_s, self._boot_s, self._heard_s = 0.0, math.nan, math.nan

    def hear(self, boot_s: float, wall_s: float) -> None:
        step_s = boot_s - self._boot_s
        if step_s < -SILENCE_S:
            self._time_s += max(wall_s - self._heard_s, _REBOOT_S)
        elif step_s < 0:
            return
        elif step_s >= 0:
            self._time_s += step_s
        elif not math.isnan(self._heard_s):
            self._time_s += wall_s - self._heard_s
        self._boot_s, self._heard_s = boot_s, wall_s

    def now_s(self, wall_s: float) -> float:
        if math.isnan(self._heard_s):
            self._heard_s = wall_s
        since_s = wall_s - self._heard_s
        return self._time_s + (since_s if since_s > _BOOT_CLOCK_STALE_S or math.isnan(self._boot_s) else 0.0)
