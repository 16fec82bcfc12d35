/* ---- Samples in: checks, and the work of each tick. ---- */

GAUGE_SELDOM unsigned gauge_tick(gauge_state *state)
{
    gauge_lasting *lasting = &state->lasting;
    gauge_row *row = &state->stream.row;
    const gauge_learned learned = gauge_read_learned(row);
    row->held_s = state->gate.held_s, row->bridged_s = state->gate.bridged_s;
    const int swapped = (gauge_lacks_current(row) ? gauge_run_voltage_tick(&lasting->core, &gauge_beliefs, row, state->throttle, state->deficit_v)
                                                  : gauge_run_tick(&lasting->core, &gauge_beliefs, row, &learned, state->deficit_v)) == GAUGE_SWAPPED;
#ifdef GAUGE_WITH_HEALTH
    const gauge_known known = gauge_known_of(&lasting->core.packs.present);
    if (swapped) lasting->health.started = 0;
    if (!lasting->core.is_sounding) gauge_filter_tick(&lasting->health, &gauge_health_beliefs, row, NULL, known, known);
#endif
    if (swapped) lasting->used.value = lasting->used.carry = 0.0f;
    else gauge_add(&lasting->used.value, &lasting->used.carry, row->used);
    state->excess = gauge_lacks_current(row) ? 0.0f : learned.excess, state->stale_s = 0.0f;
    return swapped ? (unsigned)GAUGE_PACK_SWAPPED : (unsigned)GAUGE_OK;
}

/* The first sample, and the first after a gap, is a tick of its own. With the power off, nothing was drawn. */
static inline unsigned gauge_restart(gauge_state *state, float gap_s, gauge_pair sample, float temperature_c)
{
    const float before_c = state->stream.resampler.last.current;
    gauge_stream_start(&state->stream, sample, temperature_c);
    if (state->running) gauge_bridge_gap(&state->stream.row, gauge_larger(gap_s, GAUGE_LEAST_GAP_S), before_c, sample.current);
    else gauge_bridge_gap(&state->stream.row, state->off_s, 0.0f, 0.0f);
    state->running = 1;
    return gauge_tick(state) | (state->stream.row.step_s > 0.0f ? (unsigned)GAUGE_GAP : 0u);
}

static inline void gauge_init(gauge_state *state)
{
    gauge_zero(state, sizeof *state);
    gauge_start_outlook(&state->lasting.core.outlook, &state->lasting.core.packs);
    state->deficit_v = state->throttle = NAN, state->gate.held_s = GAUGE_CAN_SOUND ? GAUGE_MAX_STEP_S : 0.0f;
    state->lasting.core.reserve = GAUGE_RESERVE;
}

/* Optional, whenever a cell monitor reports: the cut-off then applies to the weakest cell. Monitors are slow and
 * coarse, so only the differences between the cells are used. An impossible voltage makes the call do nothing. */
static inline void gauge_set_cell_voltages(gauge_state *state, const float *cell_voltages_v, int count)
{
    float lowest_v = GAUGE_HIGHEST_CELL_V, excess_v = 0.0f;
    for (int k = 0; k < count; k++) {
        if (!gauge_is_possible_voltage(cell_voltages_v[k])) return;
        lowest_v = gauge_smaller(lowest_v, cell_voltages_v[k]);
    }
    for (int k = 0; k < count; k++) excess_v += cell_voltages_v[k] - lowest_v;
    if (count > 0) state->deficit_v = excess_v / (float)count;
}

/* Optional, from 0 to 1, and used only without a current sensor: it tells the sag from the charge drawn. */
static inline void gauge_set_throttle(gauge_state *state, float throttle) { state->throttle = throttle; }

/* Take one sample of the whole pack. Current is positive on discharge; pass NAN for no temperature or current
 * sensor. `dt_s` is the time since the call before, and 0 at first. Returns GAUGE_OK or status bits. */
static inline unsigned gauge_step(gauge_state *state, float dt_s, float voltage_v, float current_a, float temperature_c)
{
    gauge_pair sample = {voltage_v * GAUGE_PER_CELL, current_a * GAUGE_PER_AH};
    unsigned status = GAUGE_OK;
    if (!gauge_is_possible_voltage(sample.voltage)) status |= GAUGE_BAD_VOLTAGE;
    if (!gauge_is_possible_current(sample.current)) status |= GAUGE_BAD_CURRENT;
    if (!(dt_s >= 0.0f && dt_s <= GAUGE_MAX_STEP_S)) return status | GAUGE_BAD_TIME;
    state->stale_s += dt_s, dt_s += state->skipped_s;
    const int had_none = GAUGE_CAN_SOUND && state->gate.held_s >= GAUGE_MAX_STEP_S;
    if (!(status & GAUGE_BAD_VOLTAGE)) sample.current = gauge_current_for(&state->gate, dt_s, sample.current);
    const int is_skipped = status && ((status & GAUGE_BAD_VOLTAGE) || isnan(sample.current));
    state->skipped_s = is_skipped ? gauge_smaller(dt_s, GAUGE_MAX_STEP_S) : 0.0f;
    if (is_skipped) return status;
    if (gauge_is_impossible_temperature(temperature_c)) status |= GAUGE_BAD_TEMPERATURE;
    if ((status & GAUGE_BAD_TEMPERATURE) || !GAUGE_USES_TEMPERATURE) temperature_c = NAN;
    if (gauge_admit(&state->gate, dt_s, sample, !state->running || dt_s > GAUGE_MAX_GAP_S || (had_none && !(status & GAUGE_BAD_CURRENT))))
        return status | gauge_restart(state, dt_s, sample, temperature_c);
    gauge_span span = gauge_resample_push(&state->stream.resampler, dt_s, sample);
    while (gauge_stream_push(&state->stream, &span, temperature_c)) status |= gauge_tick(state);
    return status;
}
