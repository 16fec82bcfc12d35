/* ---- The extended Kalman filter that fuses counted charge, the cell's voltage and the learned SoC. ---- */

typedef struct {
    float soc, excess; /* how many standard deviations the furthest input lies outside the training range */
} gauge_learned;

static inline float gauge_overstrain(const gauge_filter *state) { return gauge_larger(fabsf(state->strain) - GAUGE_STRAIN_LIMIT, 0.0f); }

static inline void gauge_count_charge(const gauge_pack *pack, gauge_filter *state, const gauge_noise *noise, const gauge_row *row)
{
    float *x = state->x, (*p)[GAUGE_STATES] = state->p;
    const float hours = pack->count_scale * row->step_s / 3600.0f, counted = pack->count_scale * row->used;
    gauge_add(&x[GAUGE_SOC], &state->carry, x[GAUGE_OFFSET] * hours - counted * (1.0f + x[GAUGE_GAIN]));
    x[GAUGE_SOC] = gauge_clamp(x[GAUGE_SOC], 0.0f, 1.0f);
    for (int b = 0; b < GAUGE_STATES; b++) p[GAUGE_SOC][b] += hours * p[GAUGE_OFFSET][b] - counted * p[GAUGE_GAIN][b];
    for (int b = 0; b < GAUGE_STATES; b++) p[b][GAUGE_SOC] += hours * p[b][GAUGE_OFFSET] - counted * p[b][GAUGE_GAIN];
    const float doubt = GAUGE_STRAIN_WALK * gauge_overstrain(state), moved = fabsf(counted);
    p[GAUGE_SOC][GAUGE_SOC] += (gauge_square(noise->count_walk) + doubt) * moved;
    p[GAUGE_SOC][GAUGE_SOC] += gauge_square(GAUGE_BRIDGE_DOUBT * counted) * (row->bridged_s + 2.0f * row->held_s) / row->step_s;
    p[GAUGE_GAIN][GAUGE_GAIN] += doubt * moved;
    if (!GAUGE_IS_TRAINED) {
        p[GAUGE_GAIN][GAUGE_GAIN] += noise->gain_growth * gauge_square(gauge_larger(x[GAUGE_GAIN], 0.0f)) * moved;
        p[GAUGE_STRETCH][GAUGE_STRETCH] += noise->curve_growth * gauge_square(gauge_smaller(x[GAUGE_STRETCH], 0.0f)) * moved;
    }
    p[GAUGE_OFFSET][GAUGE_OFFSET] += noise->offset_growth * gauge_square(x[GAUGE_OFFSET]) * moved;
    p[GAUGE_SERIES][GAUGE_SERIES] += gauge_square(noise->resistance_drift) * moved;
    p[GAUGE_POLAR][GAUGE_POLAR] += gauge_square(noise->resistance_drift) * moved;
}

static inline void gauge_relax_pairs(gauge_filter *state, const gauge_row *row)
{
    const float current_c = 3600.0f * row->used / row->step_s;
    for (int k = 0; k < GAUGE_RC_PAIRS; k++) {
        const float kept = row->gap_std > 0.0f ? expf(-row->step_s / gauge_rc_times_s[k]) : gauge_kept_per_tick[k];
        state->rc_current_c[k] = current_c + (state->rc_current_c[k] - current_c) * kept;
        state->rc_unknown[k] *= kept;
        if (k >= GAUGE_SLOW) gauge_decay(GAUGE_KALMAN(state), GAUGE_RC_SLOW + k - GAUGE_SLOW, kept, 0.0f);
    }
}

/* Lasting errors pass. Soon after switch-on they pass sooner, and what they taught of the SoC fades. */
static inline void gauge_forget_errors(gauge_filter *state, const gauge_noise *noise, const gauge_row *row, const gauge_conditions *now)
{
    const float active_s = row->step_s * (1.0f - (1.0f - GAUGE_RESTING_PACE) * now->rest);
    const float settling = now->young * gauge_smaller(row->step_s / gauge_warm_up_s[GAUGE_FIRST_30S], 1.0f);
    const float passed = active_s / noise->voltage_lasting_s + (GAUGE_IS_TRAINED ? 0.0f : noise->voltage_passing * fabsf(row->used));
    gauge_decay(GAUGE_KALMAN(state), GAUGE_ERROR_V, 1.0f / (1.0f + passed), 1.0f);
    gauge_decay(GAUGE_KALMAN(state), GAUGE_ERROR_L, 1.0f / (1.0f + active_s / noise->learned_lasting_s + noise->young_forgetting * settling), 1.0f);
    float *variance = &state->p[GAUGE_SOC][GAUGE_SOC];
    *variance = gauge_smaller(*variance + *variance * noise->young_fading * settling + gauge_square(row->gap_std), 1.0f);
}

/* The learned model knows discharges. Braking is over sooner than this notices it. */
static inline int gauge_is_on_charge(const gauge_row *row)
{
    const float *currents = row->currents;
    return gauge_larger(currents[GAUGE_OVER_16S], currents[GAUGE_OVER_64S]) < -GAUGE_CHARGER_C && currents[GAUGE_OVER_256S] < 0.0f;
}

static inline void gauge_mind_charger(gauge_filter *state, const gauge_row *row)
{
    state->muted_s = gauge_is_on_charge(row) ? GAUGE_MUTED_S : gauge_larger(state->muted_s - row->step_s, 0.0f);
}

/* Over weeks the states that are fixed for a flight would soak up every misfit, and grow sure of it. */
static inline void gauge_forget_habits(gauge_filter *state, const gauge_noise *noise, const gauge_row *row)
{
    const float charged = gauge_is_on_charge(row) ? gauge_larger(-row->used, 0.0f) : 0.0f;
    const float kept = 1.0f / (1.0f + (gauge_rest_at(row->load) * row->step_s / GAUGE_IDLE_FORGETTING_S + charged / GAUGE_CHARGE_FORGETTING));
    gauge_decay(GAUGE_KALMAN(state), GAUGE_OFFSET, kept, gauge_square(noise->current_offset_c));
    gauge_decay(GAUGE_KALMAN(state), GAUGE_GAIN, kept, gauge_square(noise->current_gain));
    gauge_decay(GAUGE_KALMAN(state), GAUGE_STRETCH, GAUGE_IS_TRAINED ? kept : 1.0f / (1.0f + charged / GAUGE_CHARGE_FORGETTING),
                gauge_square(noise->curve_stretch));
    gauge_decay(GAUGE_KALMAN(state), GAUGE_BIAS_V, kept, gauge_square(noise->voltage_offset_v));
    gauge_decay(GAUGE_KALMAN(state), GAUGE_BIAS_L, kept, 1.0f);
    state->idle = (1.0f - kept * (1.0f - state->idle)) / (1.0f + fabsf(row->used) / GAUGE_IDLE_SPAN);
}

static inline void gauge_predict_state(const gauge_pack *pack, gauge_filter *state, const gauge_noise *noise, const gauge_row *row,
                                       const gauge_conditions *now)
{
    state->age_s += row->step_s;
    gauge_count_charge(pack, state, noise, row);
    gauge_relax_pairs(state, row);
    gauge_forget_errors(state, noise, row, now);
}

static inline float gauge_soc_on_curve(const gauge_filter *state)
{
    return gauge_clamp(state->x[GAUGE_SOC] - (1.0f - state->x[GAUGE_SOC]) * state->x[GAUGE_STRETCH], 0.0f, 1.0f);
}

/* The curve is linearised across the SoC's `spread`, and its bend there counts as noise.
 * Returns how far a unit of current offset shifts the SoC that the voltage tells. */
static inline float gauge_update_by_voltage(gauge_filter *state, const gauge_noise *noise, const gauge_row *row,
                                            const gauge_conditions *now, float spread)
{
    const float *x = state->x, soc = gauge_soc_on_curve(state), span = gauge_larger(GAUGE_SPAN_STDS * spread, GAUGE_LEAST_SPAN);
    const float low = gauge_larger(soc - span, 0.0f), high = gauge_smaller(soc + span, 1.0f);
    const gauge_parts drive = gauge_drive_of(state, noise, row, now);
    gauge_parts parts = gauge_parts_at(low, now->coldness);
    const float low_v = gauge_terminal_v(&parts, &drive);
    parts = gauge_parts_at(high, now->coldness);
    const float slope_v = (gauge_terminal_v(&parts, &drive) - low_v) / (high - low);
    parts = gauge_parts_at(soc, now->coldness);
    const float expected_v = gauge_terminal_v(&parts, &drive), error_v = gauge_error_std(&gauge_voltage_errors, soc, now);
    const float bend_v = GAUGE_BEND_SHARE * (low_v - expected_v + slope_v * (soc - low));
    const float transfer = parts.transfer / gauge_square(1.0f + fabsf(row->current) / GAUGE_TRANSFER_C);
    float h[GAUGE_STATES];
    gauge_begin_reading(h);
    h[GAUGE_SOC] = gauge_larger(slope_v, 0.0f);
    h[GAUGE_OFFSET] = now->factor * (parts.series + transfer + parts.fastest + parts.fast + parts.slow + parts.slowest);
    h[GAUGE_STRETCH] = -h[GAUGE_SOC] * (1.0f - x[GAUGE_SOC]);
    h[GAUGE_BIAS_V] = 1.0f;
    h[GAUGE_SERIES] = -now->factor * parts.series * (row->current - x[GAUGE_OFFSET]);
    h[GAUGE_POLAR] = gauge_polarisation_v(&parts, &drive) / (1.0f + x[GAUGE_POLAR]);
    h[GAUGE_RC_SLOW] = -now->factor * (1.0f + x[GAUGE_POLAR]) * parts.slow;
    h[GAUGE_RC_SLOWEST] = -now->factor * (1.0f + x[GAUGE_POLAR]) * parts.slowest;
    h[GAUGE_ERROR_V] = error_v * noise->voltage_lasting;
    const float innovation_v = row->voltage - expected_v - x[GAUGE_BIAS_V] - h[GAUGE_ERROR_V] * x[GAUGE_ERROR_V];
    const float variance = gauge_square(error_v * noise->voltage_white) + noise->voltage_bend * bend_v * bend_v;
    gauge_update(GAUGE_KALMAN(state), &state->carry, h, innovation_v, variance, GAUGE_OUTLIER_VARIANCES);
    return h[GAUGE_OFFSET] * h[GAUGE_SOC] / (gauge_square(h[GAUGE_SOC]) + gauge_square(GAUGE_FLAT_SLOPE_V));
}

static inline void gauge_update_by_learned(gauge_filter *state, const gauge_noise *noise, const gauge_row *row,
                                           const gauge_conditions *now, const gauge_learned *learned, float soc_per_offset)
{
    const float *x = state->x, reading = gauge_clamp(learned->soc, 0.0f, 1.0f);
    const float error = gauge_error_std(&gauge_learned_errors, reading, now) * (1.0f + GAUGE_EXCESS_WIDENING * learned->excess);
    const float young = noise->young_white * gauge_square(row->young[GAUGE_FIRST_300S]) * (1.0f - now->rest);
    float h[GAUGE_STATES], innovation = reading;
    gauge_begin_reading(h);
    h[GAUGE_SOC] = 1.0f;
    h[GAUGE_OFFSET] = noise->learned_offset * soc_per_offset;
    h[GAUGE_ERROR_L] = error * noise->learned_lasting;
    h[GAUGE_BIAS_L] = error * noise->learned_bias;
    for (int a = 0; a < GAUGE_STATES; a++) innovation -= h[a] * x[a];
    const float white = error * noise->learned_white * (1.0f + young);
    gauge_update(GAUGE_KALMAN(state), &state->carry, h, innovation, white * white, GAUGE_OUTLIER_VARIANCES);
    const float pull = (reading - x[GAUGE_SOC]) / sqrtf(error * error + gauge_square(GAUGE_STRAIN_FLOOR));
    state->strain += row->step_s / (row->step_s + GAUGE_STRAIN_S) * (pull - state->strain);
}

/* An untrained model's series resistance is only typical, so the tracked impedance is a reading of it. */
static inline void gauge_update_by_resistance(gauge_filter *state, const gauge_noise *noise, const gauge_row *row,
                                              const gauge_conditions *now)
{
    const gauge_parts here = gauge_parts_at(gauge_soc_on_curve(state), now->coldness), typical = gauge_parts_at(GAUGE_TYPICAL_SOC, 0.0f);
    const float factor = now->factor * (here.series + here.fastest) / (typical.series + typical.fastest);
    const float ratio = row->z_real[GAUGE_MIDDLE_BIN] / (GAUGE_TYPICAL_RESISTANCE * factor);
    const float white = noise->tracked_white * gauge_larger(ratio, GAUGE_LEAST_TRACKED_RATIO) / (1.0f - row->z_age[GAUGE_MIDDLE_BIN]);
    float h[GAUGE_STATES];
    gauge_begin_reading(h);
    h[GAUGE_SERIES] = 1.0f;
    gauge_update(GAUGE_KALMAN(state), &state->carry, h, ratio - 1.0f - state->x[GAUGE_SERIES], white * white, GAUGE_OUTLIER_VARIANCES);
}

/* A voltage that falls too fast may be another curve's or a worn pack's. To excuse it is the worse mistake. */
static inline void gauge_take_for_wear(gauge_filter *state)
{
    float *x = state->x;
    const float excess = gauge_larger(x[GAUGE_STRETCH] - GAUGE_MOST_STRETCH, 0.0f);
    x[GAUGE_SOC] -= (1.0f - x[GAUGE_SOC]) * excess, x[GAUGE_GAIN] += excess, x[GAUGE_STRETCH] -= excess;
}

static inline void gauge_keep_possible(gauge_filter *state)
{
    float *x = state->x;
    /* Should rounding break the covariance, the next tick starts afresh. */
    if (!gauge_is_finite(x[GAUGE_SOC] + state->p[GAUGE_SOC][GAUGE_SOC])) state->started = 0, state->p[GAUGE_SOC][GAUGE_SOC] = 1.0f;
    x[GAUGE_SOC] = gauge_clamp(x[GAUGE_SOC], 0.0f, 1.0f);
    x[GAUGE_GAIN] = gauge_clamp(x[GAUGE_GAIN], GAUGE_LEAST_GAIN, GAUGE_MOST_GAIN);
    x[GAUGE_SERIES] = gauge_clamp(x[GAUGE_SERIES], GAUGE_LEAST_SERIES, GAUGE_MOST_RESISTANCE);
    x[GAUGE_POLAR] = gauge_clamp(x[GAUGE_POLAR], GAUGE_LEAST_POLAR, GAUGE_MOST_RESISTANCE);
}

/* A rested voltage that is only somewhat too low is enough: to trust the old count would be the worse mistake. */
static inline int gauge_is_other_pack(const gauge_filter *state, const gauge_noise *noise, const gauge_row *row,
                                      const gauge_conditions *now, const gauge_seen *seen)
{
    const float soc = gauge_soc_on_curve(state);
    if (gauge_square(seen->soc - soc) > gauge_square(GAUGE_SWAP_STDS) * (gauge_square(seen->std) + gauge_square(GAUGE_SWAP_FLOOR))) return 1;
    const gauge_parts parts = gauge_parts_at(soc, now->coldness), drive = gauge_drive_of(state, noise, row, now);
    const float error_v = GAUGE_EMPTIER_ERRORS * gauge_error_std(&gauge_voltage_errors, soc, now) + GAUGE_EMPTIER_V;
    const int is_lower = row->voltage < gauge_terminal_v(&parts, &drive) + state->x[GAUGE_BIAS_V] - error_v;
    return is_lower && seen->soc < soc - GAUGE_EMPTIER_SOC && now->rest > 0.5f;
}

/* With `learned` NULL, that reading is left out. */
GAUGE_SELDOM void gauge_take_readings(gauge_filter *state, const gauge_noise *noise, const gauge_row *row, const gauge_conditions *now,
                                      const gauge_learned *learned, float spread)
{
    const float soc_per_offset = gauge_update_by_voltage(state, noise, row, now, spread);
    if (GAUGE_HAS_LEARNED && learned && !(state->muted_s > 0.0f)) gauge_update_by_learned(state, noise, row, now, learned, soc_per_offset);
    if (!GAUGE_IS_TRAINED && row->z_age[GAUGE_MIDDLE_BIN] < 1.0f) gauge_update_by_resistance(state, noise, row, now);
    if (!GAUGE_IS_TRAINED) gauge_take_for_wear(state);
    gauge_keep_possible(state);
}

/* Of a filter that has just been reset. Returns the spread of the first SoC. */
static inline float gauge_start_from(gauge_filter *state, const gauge_noise *noise, const gauge_row *row, const gauge_conditions *now,
                                     const gauge_seen *seen)
{
    state->x[GAUGE_SOC] = seen->soc;
    if (!GAUGE_IS_TRAINED && seen->full > GAUGE_LIKELY_FULL) gauge_start_full(state, noise, row, now, seen);
    return seen->std;
}

/* Returns GAUGE_CONTINUED, GAUGE_STARTED or GAUGE_SWAPPED. Another pack starts from `other`. */
static inline int gauge_filter_tick(const gauge_pack *pack, gauge_filter *state, const gauge_noise *noise, const gauge_row *row,
                                    const gauge_learned *learned, gauge_known known, gauge_known other)
{
    const gauge_conditions now = gauge_conditions_of(row);
    const int is_gap = row->gap_std > 0.0f;
    int outcome = !state->started || (is_gap && state->age_s <= GAUGE_SETTLE_S) ? GAUGE_STARTED : GAUGE_CONTINUED;
    if (outcome == GAUGE_STARTED) gauge_reset(state, noise, row, &now, known);
    else gauge_predict_state(pack, state, noise, row, &now);
    float spread = sqrtf(gauge_larger(state->p[GAUGE_SOC][GAUGE_SOC], 0.0f));
    if (outcome == GAUGE_STARTED || is_gap) {
        const gauge_seen seen = gauge_search(state, noise, row, &now); /* one serves to tell another pack and to start on it */
        const int is_other = outcome == GAUGE_CONTINUED && gauge_is_other_pack(state, noise, row, &now, &seen);
        if (is_other || (outcome == GAUGE_CONTINUED && spread > GAUGE_START_STD)) {
            outcome = is_other ? GAUGE_SWAPPED : GAUGE_STARTED;
            gauge_reset(state, noise, row, &now, is_other ? other : known);
        }
        if (outcome != GAUGE_CONTINUED) spread = gauge_start_from(state, noise, row, &now, &seen);
    }
    gauge_take_readings(state, noise, row, &now, learned, spread);
    return outcome;
}

/* After a jump without a gap. The averages still hold the pack before, so the learned model must wait. */
static inline int gauge_start_again(gauge_filter *state, const gauge_noise *noise, const gauge_row *row, gauge_known other)
{
    gauge_conditions now = gauge_conditions_of(row);
    const float before = state->x[GAUGE_SOC];
    now.rest = gauge_rest_at(row->current);
    gauge_reset(state, noise, row, &now, other);
    const gauge_seen seen = gauge_search(state, noise, row, &now);
    const float spread = gauge_start_from(state, noise, row, &now, &seen);
    state->p[GAUGE_SOC][GAUGE_SOC] = spread * spread, state->muted_s = GAUGE_MUTED_S;
    return fabsf(state->x[GAUGE_SOC] - before) > GAUGE_EMPTIER_SOC ? GAUGE_SWAPPED : GAUGE_STARTED;
}

/* While the current is wrong, no reading is taken, and the SoC is another's. */
static inline void gauge_count_blindly(const gauge_pack *pack, gauge_filter *state, const gauge_noise *noise, const gauge_row *row,
                                       float soc)
{
    const gauge_conditions now = gauge_conditions_of(row);
    gauge_predict_state(pack, state, noise, row, &now);
    state->x[GAUGE_SOC] = soc, state->muted_s = GAUGE_MUTED_S;
    state->p[GAUGE_SOC][GAUGE_SOC] = gauge_larger(state->p[GAUGE_SOC][GAUGE_SOC], gauge_square(GAUGE_BORROWED_STD));
}

/* Of the SoC, as calibrated on held-out logs. */
static inline float gauge_stated_std(const gauge_filter *state, const gauge_noise *noise)
{
    const float variance = gauge_square(noise->band_scale) * gauge_larger(state->p[GAUGE_SOC][GAUGE_SOC], 0.0f) +
                           gauge_square(GAUGE_IDLE_STD * state->idle);
    const float odd = GAUGE_IS_TRAINED ? 0.0f : noise->stretch_band * (gauge_soc_on_curve(state) - state->x[GAUGE_SOC]);
    return sqrtf(variance + odd * odd + gauge_square(noise->band_floor) + gauge_square(GAUGE_STRAIN_BAND * gauge_overstrain(state)));
}
