/* ---- Samples in: checks, resampling, and the work of each tick. ---- */

static inline unsigned gauge_estimate(gauge_state *state)
{
    gauge_lasting *lasting = &state->lasting;
    const float *row = state->features.row;
    const unsigned status = gauge_filter_tick(&lasting->filter, &gauge_beliefs, row, &state->excess);
#ifdef GAUGE_WITH_HEALTH
    if (status) lasting->health.started = 0;
    gauge_filter_tick(&lasting->health, &gauge_health_beliefs, row, NULL);
#endif
    if (status) lasting->used.value = lasting->used.carry = 0.0f;
    else gauge_add(&lasting->used.value, &lasting->used.carry, row[GAUGE_COLUMN_USED]);
    if (fabsf(row[GAUGE_COLUMN_CURRENT]) >= GAUGE_IDLE_C && row[GAUGE_COLUMN_LOAD] > GAUGE_WORKING_C) {
        lasting->flown_s = gauge_smaller(lasting->flown_s, GAUGE_POWER_AVERAGE_S) + GAUGE_TICK_S;
        lasting->power += GAUGE_TICK_S / lasting->flown_s * (row[GAUGE_COLUMN_VOLTAGE] * row[GAUGE_COLUMN_CURRENT] - lasting->power);
    }
    return status;
}

/* The first sample, and the first after a gap, is a tick of its own, so the gauge answers at once. */
static inline unsigned gauge_restart(gauge_state *state, float gap_s, gauge_pair sample, float temperature_c)
{
    float *row = state->features.row, mean = 0.0f, doubt = GAUGE_IDLE_DOUBT_C;
    if (state->running) {
        mean = (sample.current + state->resampler.last.current) / 2.0f;
        doubt += fabsf(sample.current - state->resampler.last.current) / 2.0f + fabsf(mean) / 10.0f;
    } else {
        gap_s = state->off_s;
    }
    state->running = 1;
    gauge_zero(&state->resampler, sizeof state->resampler);
    gauge_zero(&state->features, sizeof state->features);
    state->resampler.grid = state->resampler.last = sample;
    row[GAUGE_COLUMN_TEMPERATURE] = GAUGE_TYPICAL_TEMPERATURE_C;
    gauge_blocks_start(&state->blocks, row);
    gauge_features_tick(&state->features, sample, temperature_c);
    row[GAUGE_COLUMN_STEP_S] = gap_s;
    row[GAUGE_COLUMN_USED] = mean * gap_s / 3600.0f;
    row[GAUGE_COLUMN_GAP_STD] = doubt * gap_s / 3600.0f;
    return gauge_estimate(state) | (gap_s > 0.0f ? (unsigned)GAUGE_GAP : 0u);
}

/* Sums hold departures from the last result, so float32 loses nothing to a large, steady value. */
static inline void gauge_grid_sample(gauge_state *state, gauge_pair change, float temperature_c)
{
    gauge_resampler *r = &state->resampler;
    float *row = state->features.row;
    r->grid.voltage += change.voltage;
    r->grid.current += change.current;
    gauge_pair aligned = r->grid;
    if (GAUGE_LAG_SAMPLES > 0.0f) aligned.current -= GAUGE_LAG_SAMPLES * change.current;
    if (GAUGE_LAG_SAMPLES < 0.0f) aligned.voltage += GAUGE_LAG_SAMPLES * change.voltage;
    gauge_blocks_push(&state->blocks, row, aligned);
    r->tick_sum.voltage += aligned.voltage - row[GAUGE_COLUMN_VOLTAGE];
    r->tick_sum.current += aligned.current - row[GAUGE_COLUMN_CURRENT];
    if (++r->tick_count < GAUGE_TICK_SAMPLES) return;
    const gauge_pair mean = {row[GAUGE_COLUMN_VOLTAGE] + r->tick_sum.voltage / (float)GAUGE_TICK_SAMPLES,
                             row[GAUGE_COLUMN_CURRENT] + r->tick_sum.current / (float)GAUGE_TICK_SAMPLES};
    r->tick_sum.voltage = r->tick_sum.current = 0.0f;
    r->tick_count = 0;
    gauge_features_tick(&state->features, mean, temperature_c);
    gauge_estimate(state);
}

/* A sample stands for the time since the one before it, and a grid value is the mean over its interval. */
static inline void gauge_resample(gauge_state *state, float dt_s, gauge_pair sample, float temperature_c)
{
    gauge_resampler *r = &state->resampler;
    float step = dt_s * GAUGE_RATE_HZ;
    gauge_pair held = sample;
    if (step > GAUGE_LONG_STEP) {
        held.voltage = (sample.voltage + r->last.voltage) / 2.0f;
        held.current = (sample.current + r->last.current) / 2.0f;
    }
    r->last = sample;
    while (r->filled.value + step >= GAUGE_CLOSED_AT) {
        const float taken = 1.0f - r->filled.value;
        const gauge_pair change = {r->sum.voltage + taken * (held.voltage - r->grid.voltage),
                                   r->sum.current + taken * (held.current - r->grid.current)};
        step -= taken;
        r->filled.value = r->filled.carry = r->sum.voltage = r->sum.current = 0.0f;
        gauge_grid_sample(state, change, temperature_c);
    }
    gauge_add(&r->filled.value, &r->filled.carry, step);
    r->sum.voltage += step * (held.voltage - r->grid.voltage);
    r->sum.current += step * (held.current - r->grid.current);
}

static inline void gauge_init(gauge_state *state)
{
    gauge_zero(state, sizeof *state);
    state->lasting.power = GAUGE_TYPICAL_POWER;
    state->lasting.flown_s = GAUGE_POWER_PRIOR_S;
    state->lasting.reserve = GAUGE_RESERVE;
}

/* Take one sample of the whole pack. Current is positive on discharge; pass NAN for no temperature
 * sensor. `dt_s` is the time since the call before, and 0 at first. Returns GAUGE_OK or status bits. */
static inline unsigned gauge_step(gauge_state *state, float dt_s, float voltage_v, float current_a, float temperature_c)
{
    const gauge_pair sample = {voltage_v * GAUGE_PER_CELL, current_a * GAUGE_PER_AH};
    unsigned status = GAUGE_OK;
    /* Each test is written so that NaN fails it. */
    if (!(sample.voltage >= GAUGE_LOWEST_CELL_V && sample.voltage <= GAUGE_HIGHEST_CELL_V)) status |= GAUGE_BAD_VOLTAGE;
    if (!(fabsf(sample.current) <= GAUGE_MAX_CURRENT_C)) status |= GAUGE_BAD_CURRENT;
    if (!(dt_s >= 0.0f && dt_s <= GAUGE_MAX_STEP_S)) return status | GAUGE_BAD_TIME;
    dt_s += state->skipped_s;
    state->skipped_s = status ? gauge_smaller(dt_s, GAUGE_MAX_STEP_S) : 0.0f;
    if (status) return status;
    if (temperature_c < GAUGE_LOWEST_TEMPERATURE_C || temperature_c > GAUGE_HIGHEST_TEMPERATURE_C) status = GAUGE_BAD_TEMPERATURE;
    if (status || !GAUGE_USES_TEMPERATURE) temperature_c = NAN;
    if (!state->running || dt_s > GAUGE_MAX_GAP_S) return status | gauge_restart(state, dt_s, sample, temperature_c);
    gauge_resample(state, dt_s, sample, temperature_c);
    return status;
}
