"""Test the range of the simulated vehicles, and the built-in warning on vehicles that it has not seen."""

import numpy as np
import pytest

from cellgauge.model.builtin import builtin_warning
from cellgauge.training.warning.alarms import judge
from fitting.population.flights import reference_cells, simulate_flights
from fitting.population.missions import KINDS
from fitting.population.vehicles import random_vehicle
from tests.support import needs_real_files

pytestmark = [needs_real_files, pytest.mark.usefixtures("converted_datasets")]


def test_the_population_is_wide():
    rng = np.random.default_rng(0)
    vehicles = [random_vehicle(rng, name, reference_cells()) for name in KINDS for _ in range(20)]
    loads_c = [vehicle.load_c for vehicle in vehicles]
    assert {1, 14} <= {vehicle.pack.cells for vehicle in vehicles}
    assert min(loads_c) < 0.02 < 20 < max(loads_c)
    assert 0.1 < np.mean([np.isnan(vehicle.sensors.current_gain) for vehicle in vehicles]) < 0.4


def test_the_built_in_warning_holds_on_unseen_vehicles():
    figures = [
        judge(flight.model, flight.log, flight.run.trace, flight.vehicle.kind.landing_s, None)[-1].gauge
        for number in range(150)
        for flight in simulate_flights((9, number), reference_cells(), builtin_warning())
    ]
    means = {name: np.mean([row[name] for row in figures]) for name in ("kept", "warned", "given_up")}
    assert min(means["kept"], means["warned"]) > 90
    assert means["given_up"] == pytest.approx(12, abs=6)
