"""Everything that runs once a tick, here and on a device.

A *tick* is one step of the gauge, usually once a second. `cellgauge.features` turns the raw samples into one row of
features for each tick. `tick.run_tick` then takes that row through four parts, and is the place to start reading.

`soc`
    An extended Kalman filter (EKF) estimates the state of charge (SoC).
`life`
    A slower filter follows charges, rests and wear. It gives the health, and the SoC of a pack that stays in service.
`faults`
    Another filter tests the readings, and names the likeliest fault if they cannot all be true.
`endurance`
    A forecast of the load and of the charge that is left gives the time until the *cut-off*, which is the lowest
    voltage that a cell may have under load.

`running.Gauge` runs the ticks on live samples, and `replay.score` runs them on a recorded log. The functions that are
marked `@portable` are also translated into C and Lua; `cellgauge._portable` lists the Python that they may use. Each
of them can be called from plain Python.

Units are those of one cell, so that a model carries over to a pack of any size.

- A voltage (`_v`) is one cell's.
- A current (`_c`) is a C-rate, which is amperes over the rated ampere-hours. It is positive on discharge. The voltages
  and currents of a row of features have these units too, but no suffix.
- A resistance is the voltage that it drops at 1 C. The *sag* is the drop across all resistances under a load.
- A charge has no suffix. It is a share of the rated capacity, so a whole discharge draws about 1.
- A temperature is in degrees Celsius, and is the one other use of `_c`. A difference of two is in kelvin (`_k`).
- `std` stands for a standard deviation, and `stds` for a number of them.

These terms recur.

trained, untrained
    A trained model was fitted to the user's own logs. An untrained one knows only a chemistry's typical cell.
count
    The coulomb count, which is the integral of the measured current.
cell model
    An open-circuit voltage (OCV) and resistances, as tables over SoC and temperature.
learned SoC
    A regressor's estimate of the SoC from one row of features. The EKF treats it as a measurement.
monitor
    The part of `faults` that tests the readings at each tick.
memory
    What the gauge has learned about one pack from its earlier flights.
depth, deliverable
    The charge that has been drawn since the pack was full, and the charge that the cell model says it can deliver
    from full to the cut-off under the present load.
headroom, knee
    How far the weakest cell's voltage lies above the cut-off, and the steep fall of that voltage near empty.
learned warning
    A fuzzy-rule model that corrects the forecast of the charge that is left, and so decides when the alarm comes.
"""
