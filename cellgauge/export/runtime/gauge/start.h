/* ---- Where the filter starts: the load before switch-on, and the SoC that one voltage tells. ---- */

/* Where the states start, from the pack's memory. */
typedef struct {
    float series, polar, bias_v, gain;
    float settled; /* the share of the doubt about those two that earlier flights have removed */
} gauge_known;

typedef struct {
    float soc, std;
    float full; /* the chance that the pack is full */
} gauge_seen;

/* What the search needs of the cell model at one SoC. */
typedef struct {
    float excess_v; /* of the measured voltage over the model's */
    float series_v, sag_v, slow, log_error;
} gauge_mark;

static inline float gauge_earlier_load_std_c(const gauge_noise *noise, const gauge_conditions *now)
{
    return noise->start_std * GAUGE_LOAD_C * (1.0f + GAUGE_RESTED_LOAD_DOUBT - now->rest);
}

static inline void gauge_reset(gauge_filter *state, const gauge_noise *noise, const gauge_row *row, const gauge_conditions *now,
                               gauge_known known)
{
    float(*p)[GAUGE_STATES] = state->p;
    const float load_variance = gauge_square(gauge_earlier_load_std_c(noise, now));
    gauge_zero(state, sizeof *state);
    state->x[GAUGE_SERIES] = known.series, state->x[GAUGE_POLAR] = known.polar, state->x[GAUGE_BIAS_V] = known.bias_v;
    state->x[GAUGE_GAIN] = known.gain;
    p[GAUGE_SOC][GAUGE_SOC] = gauge_square(GAUGE_START_STD);
    p[GAUGE_OFFSET][GAUGE_OFFSET] = gauge_square(noise->current_offset_c);
    p[GAUGE_GAIN][GAUGE_GAIN] = (1.0f - known.settled) * gauge_square(noise->current_gain);
    p[GAUGE_STRETCH][GAUGE_STRETCH] = gauge_square(noise->curve_stretch);
    p[GAUGE_BIAS_V][GAUGE_BIAS_V] = (1.0f - known.settled) * gauge_square(noise->voltage_offset_v);
    p[GAUGE_SERIES][GAUGE_SERIES] = gauge_square(noise->series_resistance);
    p[GAUGE_POLAR][GAUGE_POLAR] = gauge_square(noise->polarisation);
    p[GAUGE_SERIES][GAUGE_POLAR] = p[GAUGE_POLAR][GAUGE_SERIES] = noise->resistance_link * noise->series_resistance * noise->polarisation;
    p[GAUGE_RC_SLOW][GAUGE_RC_SLOW] = load_variance;
    p[GAUGE_RC_SLOWEST][GAUGE_RC_SLOWEST] = gauge_square(GAUGE_SLOWEST_LOAD_DOUBT) * load_variance;
    p[GAUGE_RC_SLOW][GAUGE_RC_SLOWEST] = p[GAUGE_RC_SLOWEST][GAUGE_RC_SLOW] = GAUGE_SLOW_PAIRS_LINK * load_variance;
    p[GAUGE_ERROR_V][GAUGE_ERROR_V] = p[GAUGE_ERROR_L][GAUGE_ERROR_L] = p[GAUGE_BIAS_L][GAUGE_BIAS_L] = 1.0f;
    const float earlier_load_c = (1.0f - now->rest) * noise->start_share * GAUGE_LOAD_C;
    state->rc_current_c[GAUGE_FASTEST] = row->current;
    state->rc_current_c[GAUGE_FAST] = (row->current + earlier_load_c) / 2.0f;
    state->rc_current_c[GAUGE_SLOW] = state->rc_current_c[GAUGE_SLOWEST] = earlier_load_c;
    state->rc_unknown[GAUGE_SLOW] = state->rc_unknown[GAUGE_SLOWEST] = 1.0f - now->rest;
    state->started = 1;
}

/* What multiplies each part of the cell model. The load since switch-on revises the guess of the one before. */
static inline gauge_parts gauge_drive_of(const gauge_filter *state, const gauge_noise *noise, const gauge_row *row,
                                         const gauge_conditions *now)
{
    const float *x = state->x, *rc = state->rc_current_c, *unknown = state->rc_unknown;
    const float current_c = row->current - x[GAUGE_OFFSET], polar = -now->factor * (1.0f + x[GAUGE_POLAR]);
    const float trust = noise->start_persistence / (1.0f + noise->start_persistence) * (1.0f - now->young);
    const float revision_c = trust * (row->currents[GAUGE_OVER_256S] - noise->start_share * GAUGE_LOAD_C);
    gauge_parts drive;
    drive.ocv = 1.0f;
    drive.series = -now->factor * (1.0f + x[GAUGE_SERIES]) * current_c;
    drive.transfer = polar * gauge_saturated(current_c);
    drive.fastest = polar * (rc[GAUGE_FASTEST] - x[GAUGE_OFFSET]);
    drive.fast = polar * (rc[GAUGE_FAST] - x[GAUGE_OFFSET]);
    drive.slow = polar * (rc[GAUGE_SLOW] - x[GAUGE_OFFSET] + unknown[GAUGE_SLOW] * revision_c + x[GAUGE_RC_SLOW]);
    drive.slowest = polar * (rc[GAUGE_SLOWEST] - x[GAUGE_OFFSET] + unknown[GAUGE_SLOWEST] * revision_c + x[GAUGE_RC_SLOWEST]);
    return drive;
}

static inline gauge_mark gauge_mark_at(int knot, const gauge_parts *drive, const gauge_conditions *now, float voltage)
{
    const gauge_parts parts = gauge_parts_at_knot(knot, now->coldness);
    gauge_mark mark;
    mark.series_v = parts.series * drive->series;
    mark.sag_v = gauge_polarisation_v(&parts, drive) + mark.series_v;
    mark.excess_v = voltage - parts.ocv - mark.sag_v;
    mark.slow = parts.slow + parts.slowest;
    mark.log_error = gauge_voltage_errors.loaded[knot] + now->rest * gauge_voltage_errors.rested[knot];
    return mark;
}

/* The SoC that this tick's voltage tells, over the whole curve. Its last step also stands for a full pack.
 * Between two knots all is linear, or geometric, so a step costs a few additions. */
GAUGE_OFTEN gauge_seen gauge_search(const gauge_filter *state, const gauge_noise *noise, const gauge_row *row, const gauge_conditions *now)
{
    const gauge_parts drive = gauge_drive_of(state, noise, row, now);
    const float load_variance = gauge_square(gauge_earlier_load_std_c(noise, now)), offset_variance = gauge_square(noise->voltage_offset_v);
    const float voltage = row->voltage - (GAUGE_IS_TRAINED ? 0.0f : state->x[GAUGE_BIAS_V]);
    const float resting = 1.0f / (1.0f + gauge_square(gauge_square(row->current / GAUGE_FULL_REST_C)));
    const float prior_total = (float)GAUGE_SEARCH_STEPS * (GAUGE_FLAT_PACK_ODDS + 0.5f);
    const float full_prior = GAUGE_IS_TRAINED ? 0.0f : noise->full_odds * gauge_larger(resting, GAUGE_LOADED_FULL_SHARE) * prior_total;
    const float series = gauge_square(noise->series_resistance), polar = gauge_square(noise->polarisation);
    const float most = gauge_square(noise->most_relief), series_relief = gauge_smaller(series, most), polar_relief = gauge_smaller(polar, most);
    float error = gauge_square(GAUGE_SEARCH_WIDENING * gauge_error_std(&gauge_voltage_errors, 0.0f, now));
    float total = 0.0f, mean = 0.0f, squares = 0.0f, likelihood = 0.0f;
    gauge_mark next = gauge_mark_at(0, &drive, now, voltage);
    for (int knot = 0; knot < GAUGE_KNOTS; knot++) {
        const int is_last = knot == GAUGE_KNOTS - 1, steps = is_last ? 1 : gauge_knot_step[knot + 1] - gauge_knot_step[knot];
        const float share = 1.0f / (float)steps;
        gauge_mark at = next;
        if (!is_last) next = gauge_mark_at(knot + 1, &drive, now, voltage);
        const gauge_mark by = {share * (next.excess_v - at.excess_v), share * (next.series_v - at.series_v), share * (next.sag_v - at.sag_v),
                               share * (next.slow - at.slow), share * (next.log_error - at.log_error)};
        const float growth = expf(2.0f * by.log_error), prior = GAUGE_FLAT_PACK_ODDS + gauge_soc_knots[knot] + (is_last ? full_prior : 0.0f);
        float beyond = 0.0f, weights = GAUGE_LEAST_WEIGHT, first = 0.0f, second = 0.0f; /* moments about the knot */
        for (int step = steps; step > 0; step--) {
            const int is_relief = !GAUGE_IS_TRAINED && at.excess_v > 0.0f;
            const float variance = error + offset_variance + load_variance * at.slow * at.slow +
                                   (is_relief ? series_relief : series) * at.series_v * at.series_v +
                                   (is_relief ? polar_relief : polar) * at.sag_v * at.sag_v;
            const float inverse = 1.0f / (variance + (1.0f / GAUGE_SEARCH_DEGREES) * at.excess_v * at.excess_v);
            likelihood = gauge_square(gauge_square(variance * inverse)) * sqrtf(fabsf(inverse));
            const float weight = (prior + beyond) * likelihood;
            weights += weight, first += weight * beyond, second += weight * beyond * beyond;
            at.excess_v += by.excess_v, at.series_v += by.series_v, at.sag_v += by.sag_v, at.slow += by.slow;
            error *= growth, beyond += 1.0f / (float)GAUGE_SEARCH_STEPS;
        }
        const float centre = first / weights;
        const float part = weights / (total + weights), departure = gauge_soc_knots[knot] + centre - mean;
        mean += part * departure;
        squares += gauge_larger(second - first * centre, 0.0f) + total * part * departure * departure;
        total += weights;
    }
    const gauge_seen seen = {mean, sqrtf(squares / total), full_prior * likelihood / total};
    return seen;
}

/* A pack that is probably full tells of its sensor: what its SoC leaves unexplained goes to the voltage's errors.
 * Should it be emptier after all, those errors are smaller by as much, so the same voltage is not counted twice. */
GAUGE_SELDOM void gauge_start_full(gauge_filter *state, const gauge_noise *noise, const gauge_row *row, const gauge_conditions *now,
                                   const gauge_seen *seen)
{
    float *x = state->x, (*p)[GAUGE_STATES] = state->p, h[GAUGE_STATES];
    const gauge_parts parts = gauge_parts_at(seen->soc, now->coldness), drive = gauge_drive_of(state, noise, row, now);
    const float low = seen->soc - seen->std - 1.0f / (float)GAUGE_SEARCH_STEPS, expected_v = gauge_terminal_v(&parts, &drive);
    const float slope_v = (gauge_ocv_at(1.0f, now->coldness) - gauge_ocv_at(gauge_larger(low, 0.0f), now->coldness)) / (1.0f - low);
    const float error_v = noise->voltage_lasting * gauge_error_std(&gauge_voltage_errors, seen->soc, now);
    const float variance = p[GAUGE_BIAS_V][GAUGE_BIAS_V] + error_v * error_v + gauge_square((expected_v - parts.ocv) * noise->polarisation);
    const float unexplained_v = row->voltage - expected_v - x[GAUGE_BIAS_V];
    gauge_begin_reading(h);
    h[GAUGE_BIAS_V] = p[GAUGE_BIAS_V][GAUGE_BIAS_V] / variance, h[GAUGE_ERROR_V] = error_v / variance;
    p[GAUGE_SOC][GAUGE_SOC] = gauge_square(seen->std);
    for (int a = 1; a < GAUGE_STATES; a++) {
        x[a] += h[a] * unexplained_v;
        p[GAUGE_SOC][a] = p[a][GAUGE_SOC] = -slope_v * h[a] * gauge_square(seen->std);
        for (int b = 1; b < GAUGE_STATES; b++) p[a][b] += h[a] * h[b] * (gauge_square(slope_v * seen->std) - variance);
    }
}
