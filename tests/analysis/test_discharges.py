"""Where one discharge ends and the next begins, for a built-in pack whose log has a gap."""

from dataclasses import replace

import pytest

from cellgauge.analysis.assess import ScoreOptions, assess
from tests.flights import flown
from tests.service import LIPO, refilled
from tests.support import cutoff_s

FIXED = ScoreOptions(fixed_pack=True)


def test_a_charge_in_a_gap_separates_two_discharges():
    first, second = assess(LIPO, refilled(), FIXED).discharges
    assert first.ran_out and second.ran_out
    assert first.end_s == pytest.approx(cutoff_s(flown(0.68, 1)), abs=2)
    assert second.left_s[0] < flown(0.68, 2).duration_s


def test_a_gap_without_a_charge_does_not():
    log = flown(0.68, 1)
    paused = replace(log, time_s=log.time_s + 3600 * (log.time_s > 150))
    assert len(assess(LIPO, paused, FIXED).discharges) == 1
