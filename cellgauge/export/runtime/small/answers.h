/* ---- The answers. They are those of the last tick. ---- */

static inline float gauge_soc(const gauge_state *state)
{
    return gauge_impl_is_running(state) ? state->persistent.core.soc : gauge_impl_nan();
}

static inline float gauge_soc_std(const gauge_state *state)
{
    return gauge_impl_is_running(state) ? state->persistent.core.soc_std : gauge_impl_nan();
}

static inline int gauge_fault(const gauge_state *state)
{
    const int is_stale = state->stale_s > GAUGE_IMPL_TICK_S + GAUGE_IMPL_STALE_AFTER_S;
    if (!gauge_impl_is_running(state) || is_stale) {
        return GAUGE_FAULT_NO_READING;
    }
    return state->pipeline.row.held_s > 0.0f ? GAUGE_FAULT_CURRENT : GAUGE_FAULT_NONE;
}

/* Returns what a smart battery reports. GAUGE_NO_SENSOR stands for each value that is unknown. */
GAUGE_IMPL_FOR_SIZE gauge_impl_status gauge_impl_read_status(const gauge_state *state)
{
    return gauge_impl_small_status(&state->persistent.core, &state->pipeline.row, state->deficit_v);
}
