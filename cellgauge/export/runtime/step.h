/* ---- Taking samples. The features' pipeline takes each one. Once a second it makes a row of features, on which the
 * gauge runs one tick. ---- */

/* Check a sample and give it to the pipeline, whose work on it is left to gauge_impl_advance. Returns status bits.
 * This function is never inlined, so that its stack frame does not lie under the tick's. */
GAUGE_IMPL_FOR_SIZE unsigned gauge_impl_accept_sample(gauge_state *state, float dt_s, float voltage_v, float current_a,
                                                      float temperature_c)
{
    const gauge_impl_pack_settings *pack = &state->persistent.core.pack;
    const gauge_impl_checked_sample sample = gauge_impl_check_sample(gauge_impl_sanitised(voltage_v) * pack->per_cell,
                                                                     gauge_impl_sanitised(current_a) * pack->per_ah);
    unsigned status = (sample.has_voltage ? 0u : (unsigned)GAUGE_BAD_VOLTAGE) |
                      (sample.has_current ? 0u : (unsigned)GAUGE_BAD_CURRENT);
#if GAUGE_IS_SMALL
    if (!gauge_impl_is_within(dt_s, 0.0f, GAUGE_IMPL_MAX_STEP_S)) {
        return status | GAUGE_BAD_TIME;
    }
    const int32_t verdict = gauge_impl_take_small_sample(&state->pipeline, dt_s, sample);
#else
    if (!gauge_impl_bypasses_watchdog(state, dt_s)) {
        if (!gauge_impl_is_within(dt_s, 0.0f, GAUGE_IMPL_MAX_STEP_S)) {
            status |= GAUGE_BAD_TIME;
        }
        dt_s = gauge_impl_watched_step(state, dt_s, sample.cell_v, sample.current_c, status);
        if (dt_s < 0.0f) {
            /* Unless the time was bad, this is a gap that the next sample must confirm. */
            return status & GAUGE_BAD_TIME ? status : status | GAUGE_GAP;
        }
    }
    const int32_t verdict = gauge_impl_take_sample(&state->pipeline, dt_s, sample);
#endif
    state->stale_s += dt_s;
    if (verdict == GAUGE_IMPL_SAMPLE_SKIPPED) {
        return status;
    }
    temperature_c = gauge_impl_sanitised(temperature_c);
    if (temperature_c < GAUGE_NO_SENSOR && !gauge_impl_is_possible_temperature(temperature_c)) {
        status |= GAUGE_BAD_TEMPERATURE;
        temperature_c = GAUGE_NO_SENSOR;
    }
    state->temperature_c = temperature_c;
    if (verdict == GAUGE_IMPL_SAMPLE_RESTARTS && state->pipeline.gap_s > 0.0f) {
        status |= GAUGE_GAP;
    }
    return status;
}

/* Returns the status with GAUGE_WRONG_PACK added, if the sample was used and the last tick found the pack wrong. */
static inline unsigned gauge_impl_with_wrong_pack(const gauge_state *state, unsigned status)
{
    return state->is_wrong_pack && !(status & (GAUGE_BAD_TIME | GAUGE_BAD_VOLTAGE)) ? status | GAUGE_WRONG_PACK
                                                                                    : status;
}

static inline unsigned gauge_step(gauge_state *state, float dt_s, float voltage_v, float current_a, float temperature_c)
{
    unsigned status = GAUGE_OK;
    int is_taken = 0;
    /* gauge_pump may have left an earlier sample half done, and that one must be finished first. */
    while (state->pipeline.is_behind || !is_taken) {
        if (state->pipeline.is_behind) {
            status |= gauge_impl_advance(state, GAUGE_IMPL_ALL_INTERVALS);
        } else {
            status |= gauge_impl_accept_sample(state, dt_s, voltage_v, current_a, temperature_c);
            is_taken = 1;
        }
    }
    return gauge_impl_with_wrong_pack(state, status);
}
