"""A header in float32 agrees with Python through a simulated month, in which the filter runs 2.6 million times."""

import pytest

from benchmarks.lives import DAY_S, HOUR_S, cycled
from cellgauge import chemistry_model
from cellgauge.export.verify import verify
from tests.support import needs_cc

pytestmark = needs_cc


@pytest.mark.parametrize(("chemistry", "small"), [("nmc", False), ("lfp", False), ("lfp", True)])
def test_a_month_of_a_fading_cell_agrees(chemistry, small):
    life = cycled(chemistry, 32, rest_s=20 * HOUR_S, fade_per_cycle=0.005)
    assert life.log.duration_s > 30 * DAY_S and life.soh[-1] < 0.9
    found = verify(chemistry_model(chemistry, cells=1, capacity_ah=1.0), life.log, fixed_pack=True, small=small)
    assert found.agrees, found
    assert max(found.remaining_difference_ah, found.full_difference_ah) < 0.001 and found.cycles_difference < 0.01
    assert found.full_difference_s < 30 and found.charging_differences < 1e-4 * found.rows
