/* ---- The gauge's tick, and the watchdog, which sees each sample before the features' pipeline does. ---- */

/* Run the gauge on the pipeline's new row. Returns GAUGE_OK or GAUGE_PACK_SWAPPED. */
GAUGE_IMPL_FOR_SIZE unsigned gauge_impl_tick(gauge_state *state)
{
    gauge_impl_persistent_state *persistent = &state->persistent;
    gauge_impl_feature_row *row = &state->pipeline.row;
    const int is_superseded = gauge_impl_is_superseded(gauge_impl_later_ticks(&state->pipeline));
    const gauge_impl_learned learned = gauge_impl_with_distance(
        is_superseded ? gauge_impl_new_learned(GAUGE_NO_SENSOR, state->excess) : gauge_impl_read_learned(row), row);
    state->is_wrong_pack = (uint8_t)gauge_impl_is_wrong_pack(&persistent->core.pack, row);
    const gauge_impl_readings readings = {state->temperature_c, state->deficit_v, state->throttle, is_superseded};
    const float measured = row->used;
    const int32_t outcome =
        gauge_impl_is_voltage_only_row(row)
            ? gauge_impl_run_voltage_tick(&persistent->core, &gauge_impl_filter_noise, row, readings)
            : gauge_impl_run_tick(&persistent->core, &gauge_impl_filter_noise, row, learned, readings);
    state->excess = gauge_impl_is_voltage_only_row(row) ? 0.0f : learned.excess;
    /* Where the current is missing or wrong, the tick has put its own estimate into the row. */
    const int is_estimated = persistent->core.is_voltage_only || persistent->core.monitor.fault == GAUGE_FAULT_CURRENT;
    return gauge_impl_finish_tick(state, outcome, is_estimated ? row->used : measured);
}

/* At thousands of samples a second, the watchdog would cost half as much again as all the rest. So while the steps are
 * that short, it sees 50 samples a second, and each stands for those that follow it. */
#define GAUGE_IMPL_QUICK_STEP_S 0.005f
#define GAUGE_IMPL_WATCHED_RATE_HZ 50.0f
#define GAUGE_IMPL_UNWATCHED_SAMPLES                                                                         \
    (GAUGE_RATE_HZ * GAUGE_IMPL_QUICK_STEP_S > 1.0f ? (uint16_t)(GAUGE_RATE_HZ / GAUGE_IMPL_WATCHED_RATE_HZ) \
                                                    : (uint16_t)0)

/* Show a sample to the watchdog. Returns the time to count for it, or a negative number if it must be skipped. */
GAUGE_IMPL_FOR_SIZE float gauge_impl_watched_step(gauge_state *state, float dt_s, float cell_v, float current_c,
                                                  unsigned status)
{
    const float step_s =
        gauge_impl_watch_sample(&state->watchdog, &state->persistent.core.pack,
                                gauge_impl_is_within(fabsf(dt_s), 0.0f, GAUGE_IMPL_MAX_STEP_S) ? dt_s : GAUGE_NO_SENSOR,
                                status & GAUGE_BAD_VOLTAGE ? GAUGE_NO_SENSOR : cell_v,
                                status & GAUGE_BAD_CURRENT ? GAUGE_NO_SENSOR : current_c, state->deficit_v);
    if (GAUGE_IMPL_UNWATCHED_SAMPLES) {
        state->unwatched_left =
            step_s > 0.0f && step_s <= GAUGE_IMPL_QUICK_STEP_S ? GAUGE_IMPL_UNWATCHED_SAMPLES : (uint16_t)0;
        gauge_impl_allow_for_unwatched(&state->watchdog, (float)state->unwatched_left, step_s);
    }
    return step_s;
}

/* Returns whether this sample is one of those that bypass the watchdog, and counts it if so. */
GAUGE_IMPL_INLINE int gauge_impl_bypasses_watchdog(gauge_state *state, float dt_s)
{
    if (GAUGE_IMPL_UNWATCHED_SAMPLES && state->unwatched_left &&
        gauge_impl_is_within(dt_s, 1e-9f, GAUGE_IMPL_QUICK_STEP_S)) {
        state->unwatched_left--;
        return 1;
    }
    return 0;
}

/* Work on the newest sample up to the next tick, but through at most `most_intervals` intervals of the features' time
 * grid. Returns GAUGE_OK or GAUGE_PACK_SWAPPED. */
static inline unsigned gauge_impl_advance(gauge_state *state, int32_t most_intervals)
{
    if (!gauge_impl_advance_pipeline(&state->pipeline, most_intervals)) {
        return GAUGE_OK;
    }
    /* A model that was trained without a temperature must not be given one. */
    gauge_impl_make_tick(&state->pipeline, GAUGE_IMPL_USES_TEMPERATURE ? state->temperature_c : GAUGE_NO_SENSOR);
    return gauge_impl_tick(state);
}
