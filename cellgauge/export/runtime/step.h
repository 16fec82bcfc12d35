/* ---- Taking samples. The watchdog sees each sample first, and then the features' pipeline takes it. Once a second
 * the pipeline makes a row of features, on which the gauge runs one tick. ---- */

/* Returns whether this row must be gauged from its voltage alone. */
static inline int gauge_impl_is_voltage_only_row(const gauge_impl_feature_row *row)
{
    return GAUGE_IMPL_HAS_VOLTAGE_ONLY && gauge_impl_lacks_current(row);
}

/* Returns whether the voltage cannot be this pack's. A spent pack springs back above its cut-off, so a lower voltage at
 * rest means that the pack has fewer cells. */
static inline int gauge_impl_is_wrong_pack(const gauge_impl_pack_settings *pack, const gauge_impl_feature_row *row)
{
    const float least_v = gauge_impl_smaller(pack->cutoff_v, gauge_impl_model_curve_v[0]) - GAUGE_IMPL_CURVE_EXCESS_V;
    const int is_at_rest = row->load < GAUGE_IMPL_REST_SHARE * GAUGE_LOAD_C && gauge_impl_is_resting(row) &&
                           !gauge_impl_is_voltage_only_row(row);
    return row->voltage > GAUGE_IMPL_CHARGE_LIMIT_V + GAUGE_IMPL_CELLS_EXCESS_V ||
           (row->voltage < least_v && is_at_rest);
}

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
    const int32_t outcome =
        gauge_impl_is_voltage_only_row(row)
            ? gauge_impl_run_voltage_tick(&persistent->core, &gauge_impl_filter_noise, row, readings)
            : gauge_impl_run_tick(&persistent->core, &gauge_impl_filter_noise, row, learned, readings);
    const int is_swapped = outcome == GAUGE_IMPL_SWAPPED;
    if (is_swapped) {
        persistent->used = gauge_impl_new_sum(0.0f, 0.0f);
    } else {
        persistent->used = gauge_impl_compensated_sum(persistent->used.value, persistent->used.carry, row->used);
    }
    state->excess = gauge_impl_is_voltage_only_row(row) ? 0.0f : learned.excess;
    state->stale_s = 0.0f;
    return is_swapped ? (unsigned)GAUGE_PACK_SWAPPED : (unsigned)GAUGE_OK;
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
    if (GAUGE_IMPL_UNWATCHED_SAMPLES && state->unwatched_left &&
        gauge_impl_is_within(dt_s, 1e-9f, GAUGE_IMPL_QUICK_STEP_S)) {
        state->unwatched_left--;
    } else {
        if (!gauge_impl_is_within(dt_s, 0.0f, GAUGE_IMPL_MAX_STEP_S)) {
            status |= GAUGE_BAD_TIME;
        }
        dt_s = gauge_impl_watched_step(state, dt_s, sample.cell_v, sample.current_c, status);
        if (dt_s < 0.0f) {
            /* Unless the time was bad, this is a gap that the next sample must confirm. */
            return status & GAUGE_BAD_TIME ? status : status | GAUGE_GAP;
        }
    }
    state->stale_s += dt_s;

    const int32_t verdict = gauge_impl_take_sample(&state->pipeline, dt_s, sample);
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
