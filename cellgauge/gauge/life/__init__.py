"""The *life filter*, which keeps the gauge right through months of charges, rests and wear.

The SoC filter of `gauge.soc` is tuned for one discharge. Over days it would grow too sure, because it takes each tick's
voltage for new evidence, whereas a cell departs from its model in the same way on every cycle. So a second, slower
Kalman filter runs beside it, as in a dual EKF. It learns what stays the same from day to day: the capacity, the
resistance, the current sensor's offset, and this cell's own curve.

    states           names what the filter estimates
    tick             runs one tick, and is the place to start reading
    prediction       counts the charge, and lets the slow states drift
    updates          corrects the states by the voltage, by the learned SoC, and by a rest
    capacity_prior   skews what is assumed of the capacity toward a worn pack
    anchors          corrects the states at a full charge and at the cut-off
    relocation       finds the SoC again after a gap, or when the count has proved impossible
    charger          recognises a charge and its end, and forecasts the time to full
    handover         decides which of the two filters gives the SoC

The life filter always gives the health. It gives the SoC too once the pack is *in service*, which means that the gauge
has seen it being charged, or has followed it for many hours. An *anchor* is a moment at which the SoC is well known,
whatever the count says. It is the end of a tapered charge or of a load at the cut-off.

References
----------
G. L. Plett (2004), "Extended Kalman filtering for battery management systems of LiPB-based HEV battery packs. Part 3.
State and parameter estimation", doi:10.1016/j.jpowsour.2004.02.033.
"""
