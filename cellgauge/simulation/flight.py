"""Simulated flights: a drone's demand for power, drawn from a simulated pack."""

from dataclasses import replace

import numpy as np

from cellgauge._arrays import Floats
from cellgauge._checks import check_number, check_positive
from cellgauge.data.chemistry import get_chemistry
from cellgauge.simulation.circuit import Pack, Simulated

GROUND_S, CLIMB_S, DESCENT_S = 10.0, 8.0, 12.0
_IDLE_SHARE = 0.015
_MOTORS = 4
_FALL_S = 2.0  # that a log goes on after its pack gave out
_MOST_SOC = 1.1  # a pack can be overcharged a little
_DEFAULT_PACK = Pack()


def _wander(rng: np.random.Generator, time_s: Floats, period_s: float) -> Floats:
    """Unit noise that changes over about `period_s`."""
    knots_s = np.arange(0, time_s[-1] + 2 * period_s, period_s)
    return np.asarray(np.interp(time_s, knots_s, 1.2 * rng.standard_normal(len(knots_s))))


def drone_load(flight_s: float, rate_hz: float, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Power as a share of hover power, and speed in m/s: ground, take-off, gusty cruise, landing, ground."""
    time_s = np.arange(round((flight_s + 2 * GROUND_S) * rate_hz)) / rate_hz
    aloft_s = time_s - GROUND_S
    stages_s = [0, 1.5, CLIMB_S - 2, CLIMB_S, flight_s - DESCENT_S, flight_s - DESCENT_S + 2, flight_s - 2, flight_s]
    share = np.interp(aloft_s, stages_s, [0, 1.35, 1.3, 1, 1, 0.85, 0.8, 0])
    cruise = _wander(rng, time_s, 25.0)
    lively = 1 + 0.06 * cruise
    for period_s, size in ((3.0, 0.07), (0.6, 0.05), (0.05, 0.02), (0.004, 0.02)):  # gusts, then the attitude loop
        if period_s * rate_hz >= 1:
            lively += size * _wander(rng, time_s, period_s)
    if rate_hz >= 400:  # a slower logger's filter removes the motors' ripple
        for _ in range(_MOTORS):
            rotor_hz = 120 * np.sqrt(share + 0.01) * (1 + 0.01 * _wander(rng, time_s, 2.0))
            lively += 0.02 * np.sin(2 * np.pi * (np.cumsum(rotor_hz) / rate_hz + rng.uniform()))
    speed_mps = np.interp(aloft_s, stages_s, [0, 0, 0, 1, 1, 0, 0, 0]) * np.maximum(8 + 2 * cruise, 0)
    return _IDLE_SHARE + share * lively, speed_mps


def simulate_flight(
    pack: Pack = _DEFAULT_PACK,
    *,
    rate_hz: float = 10.0,
    initial_soc: float = 1.0,
    final_soc: float = 0.15,
    hover_c: float | None = None,
    seed: int = 0,
    cutoff_v: float | None = None,
) -> Simulated:
    """A flight that lands at about `final_soc`, or ends in the air once the mean cell has sagged to `cutoff_v`.

    `hover_c` defaults to the chemistry's typical load.
    """
    hover_c = hover_c or get_chemistry(pack.chemistry).typical_load_c
    check_positive("rate_hz", rate_hz)
    check_positive("hover_c", hover_c)
    check_number("initial_soc", initial_soc, 0, _MOST_SOC)
    check_number("final_soc", final_soc, -1, _MOST_SOC)  # below 0, the flight goes on to the cut-off
    check_number("cutoff_v", cutoff_v or 0, least=0)
    rng = np.random.default_rng(seed)
    flight_s = max(3600 * (initial_soc - final_soc) * pack.soh / hover_c, CLIMB_S + DESCENT_S + 1)
    ocv_v, r0, r1, _, r2, _ = pack.parts(np.linspace(initial_soc, final_soc, 20)).mean(axis=1)
    hover_a = hover_c * pack.capacity_ah
    share, speed_mps = drone_load(flight_s, rate_hz, rng)
    log, soc = pack.run(
        rate_hz,
        power_w=share * hover_a * (ocv_v - (r0 + r1 + r2) * hover_a),
        soc=initial_soc,
        noise_v=0.0002 * pack.cells,
        noise_a=0.004 * pack.capacity_ah,
        seed=int(rng.integers(1 << 31)),
    )
    spent = np.flatnonzero(log.voltage_v <= (cutoff_v or -np.inf) * pack.cells)
    flown = slice(spent[0] + 1 + round(_FALL_S * rate_hz) if len(spent) else None)
    return Simulated(replace(log, speed_mps=speed_mps).select(flown), soc[flown])


def simulate_fleet(
    count: int, *, chemistry: str = "lipo", rate_hz: float = 10.0, initial_soc: float = 1.0, seed: int = 0
) -> list[Simulated]:
    """Flights of like packs, with different weather, payloads and resistances."""
    rng, flights = np.random.default_rng(seed), []
    for number, temperature_c in enumerate(rng.permutation(np.linspace(5, 35, count + 2)[1:-1])):
        pack = Pack(chemistry=chemistry, temperature_c=round(temperature_c, 1), resistance_scale=rng.uniform(0.9, 1.15))
        log, soc = simulate_flight(
            pack,
            rate_hz=rate_hz,
            initial_soc=initial_soc,
            final_soc=rng.uniform(0.08, 0.18),
            hover_c=get_chemistry(chemistry).typical_load_c * rng.uniform(0.85, 1.4),
            seed=int(rng.integers(1 << 31)),
        )
        flights.append(Simulated(replace(log, name=f"flight{number + 1:02}"), soc))
    return flights
