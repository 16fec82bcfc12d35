/* ---- What a smart battery reports. ---- */

/* Returns a value of the status, or NaN if it is unknown or the gauge has had no sample yet. */
GAUGE_IMPL_FOR_SIZE float gauge_impl_reported(const gauge_state *state, float value)
{
    return gauge_impl_is_running(state) && gauge_impl_is_measured(value) ? value : gauge_impl_nan();
}

static inline float gauge_soh(const gauge_state *state)
{
    return gauge_impl_reported(state, gauge_impl_read_status(state).soh);
}

static inline float gauge_soh_std(const gauge_state *state)
{
    return gauge_impl_reported(state, gauge_impl_read_status(state).soh_std);
}

static inline float gauge_resistance_factor(const gauge_state *state)
{
    return GAUGE_IMPL_NEW_RESISTANCE / gauge_impl_reported(state, gauge_impl_read_status(state).resistance);
}

static inline float gauge_full_s(const gauge_state *state)
{
    return gauge_impl_reported(state, gauge_impl_read_status(state).full_s);
}

static inline float gauge_available_w(const gauge_state *state)
{
    return gauge_impl_reported(state, gauge_impl_read_status(state).available_w);
}

static inline float gauge_full_ah(const gauge_state *state)
{
    return gauge_impl_reported(state, gauge_impl_read_status(state).full_ah);
}

static inline float gauge_cycles(const gauge_state *state)
{
    return gauge_impl_reported(state, gauge_impl_read_status(state).cycles);
}

static inline float gauge_remaining_ah(const gauge_state *state)
{
    const float full_ah = gauge_impl_read_status(state).full_ah;
    return gauge_impl_is_running(state) && gauge_impl_is_measured(full_ah) ? gauge_soc(state) * full_ah
                                                                           : gauge_impl_nan();
}

static inline int gauge_is_charging(const gauge_state *state)
{
    return gauge_impl_is_running(state) && gauge_impl_read_status(state).is_charging;
}

static inline float gauge_discharged_ah(const gauge_state *state)
{
    return state->persistent.used.value * state->persistent.core.pack.capacity_ah;
}

static inline float gauge_rested_v(float soc)
{
    return gauge_impl_rested_v(soc);
}
