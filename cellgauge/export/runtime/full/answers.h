/* ---- The answers. ---- */

/* Returns the last tick's answers, moved on by the time since that tick and by what the watchdog has seen. */
GAUGE_IMPL_FOR_SIZE gauge_impl_answers gauge_impl_read(const gauge_state *state)
{
    const float unknown = gauge_impl_nan();
    const gauge_impl_answers none = {unknown, unknown, unknown, unknown, unknown, unknown, GAUGE_FAULT_NO_READING};
    const gauge_impl_core_state *core = &state->persistent.core;
    const gauge_impl_feature_row *row = &state->pipeline.row;
    if (!gauge_impl_is_running(state)) {
        return none;
    }
    return gauge_impl_extrapolated(gauge_impl_answers_of(core, row), &core->pack,
                                   gauge_impl_working_current_c(core, row), state->stale_s,
                                   gauge_impl_doubts_of(&state->watchdog));
}

static inline float gauge_soc(const gauge_state *state)
{
    return gauge_impl_read(state).soc;
}

static inline float gauge_soc_std(const gauge_state *state)
{
    return gauge_impl_read(state).soc_std;
}

static inline int gauge_fault(const gauge_state *state)
{
    return (int)gauge_impl_read(state).fault;
}

static inline float gauge_usable_soc(const gauge_state *state)
{
    return gauge_impl_read(state).usable_soc;
}

static inline float gauge_empty_s(const gauge_state *state)
{
    return gauge_impl_read(state).empty_s;
}

static inline float gauge_safe_s(const gauge_state *state)
{
    return gauge_impl_read(state).safe_s;
}

static inline float gauge_remaining_s(const gauge_state *state)
{
    return gauge_impl_read(state).remaining_s;
}

static inline float gauge_remaining_m(const gauge_state *state, float speed_mps)
{
    return gauge_remaining_s(state) * speed_mps;
}

static inline float gauge_cell_temperature_c(const gauge_state *state)
{
    return gauge_impl_is_running(state)
               ? gauge_impl_cell_temperature(&state->persistent.core, &state->pipeline.row).celsius
               : gauge_impl_nan();
}

static inline float gauge_cell_temperature_std_k(const gauge_state *state)
{
    return gauge_impl_is_running(state)
               ? gauge_impl_cell_temperature(&state->persistent.core, &state->pipeline.row).std_k
               : gauge_impl_nan();
}

static inline int gauge_is_cold(const gauge_state *state)
{
    return gauge_impl_is_running(state) &&
           gauge_cell_temperature_c(state) + gauge_cell_temperature_std_k(state) < GAUGE_IMPL_COLD_C;
}

static inline int gauge_low_cell(const gauge_state *state)
{
    return state->persistent.core.endurance.has_low_cell ? state->lowest_cell : 0;
}

static inline int gauge_out_of_range(const gauge_state *state)
{
    return state->excess > GAUGE_IMPL_OUTSIDE_STDS;
}

/* Returns what a smart battery reports. GAUGE_NO_SENSOR stands for each value that is unknown. */
GAUGE_IMPL_FOR_SIZE gauge_impl_status gauge_impl_read_status(const gauge_state *state)
{
    return gauge_impl_battery_status(&state->persistent.core, &state->pipeline.row);
}
