/* ---- A second opinion, which believes the voltage and doubts the count. ---- */

typedef struct {
    float counted, unseen, earlier_sag_v, unrest, surprise_v, stepped_s;
    uint32_t has_heard;
    float x[GAUGE_WITNESS_STATES], p[GAUGE_WITNESS_STATES][GAUGE_WITNESS_STATES], h[GAUGE_WITNESS_STATES];
    float carry; /* what float32 has rounded away from the charge */
    float rc_current_c[GAUGE_RC_PAIRS];
} gauge_witness;

typedef struct {
    float sag_v, change_v, error_v;
} gauge_forecast;

static inline void gauge_start_witness(gauge_witness *witness, const gauge_filter *state, const gauge_noise *noise, float soc_std)
{
    float *x = witness->x, (*p)[GAUGE_WITNESS_STATES] = witness->p;
    gauge_zero(witness, sizeof *witness);
    x[GAUGE_CHARGE] = state->x[GAUGE_SOC], x[GAUGE_MISFIT] = state->x[GAUGE_BIAS_V];
    x[GAUGE_SERIES_SIZE] = 1.0f + state->x[GAUGE_SERIES], x[GAUGE_POLAR_SIZE] = 1.0f + state->x[GAUGE_POLAR];
    p[GAUGE_CHARGE][GAUGE_CHARGE] = soc_std * soc_std;
    p[GAUGE_SHORTFALL][GAUGE_SHORTFALL] = gauge_square(GAUGE_SHORTFALL_STD);
    p[GAUGE_SERIES_SIZE][GAUGE_SERIES_SIZE] = gauge_square(gauge_larger(noise->series_resistance, GAUGE_IS_TRAINED ? GAUGE_LEAST_SIZE_STD : GAUGE_STRANGER_SIZE_STD));
    p[GAUGE_POLAR_SIZE][GAUGE_POLAR_SIZE] = gauge_square(gauge_larger(noise->polarisation, GAUGE_LEAST_SIZE_STD));
    p[GAUGE_MISFIT][GAUGE_MISFIT] = gauge_square(noise->voltage_offset_v) + gauge_square(GAUGE_START_MISFIT_V);
    for (int k = 0; k < GAUGE_RC_PAIRS; k++) witness->rc_current_c[k] = state->rc_current_c[k];
}

static inline int gauge_is_open(const gauge_witness *witness) { return witness->p[GAUGE_HIDDEN][GAUGE_HIDDEN] > 0.0f; }

static inline void gauge_predict_witness(const gauge_pack *pack, gauge_witness *witness, const gauge_row *row)
{
    float *x = witness->x, (*p)[GAUGE_WITNESS_STATES] = witness->p;
    const float counted = pack->count_scale * row->used, hours = pack->count_scale * row->step_s / 3600.0f, unseen = hours * x[GAUGE_HIDDEN];
    gauge_add(&x[GAUGE_CHARGE], &witness->carry, -counted * (1.0f + x[GAUGE_SHORTFALL]) - unseen);
    x[GAUGE_CHARGE] = gauge_clamp(x[GAUGE_CHARGE], 0.0f, 1.0f);
    for (int b = 0; b < GAUGE_WITNESS_STATES; b++) p[GAUGE_CHARGE][b] -= counted * p[GAUGE_SHORTFALL][b] + hours * p[GAUGE_HIDDEN][b];
    for (int b = 0; b < GAUGE_WITNESS_STATES; b++) p[b][GAUGE_CHARGE] -= counted * p[b][GAUGE_SHORTFALL] + hours * p[b][GAUGE_HIDDEN];
    const float moved = fabsf(counted + unseen);
    p[GAUGE_CHARGE][GAUGE_CHARGE] += gauge_square(row->gap_std);
    p[GAUGE_SHORTFALL][GAUGE_SHORTFALL] += gauge_square(GAUGE_SHORTFALL_WALK) * moved;
    p[GAUGE_HIDDEN][GAUGE_HIDDEN] += gauge_square(GAUGE_HIDDEN_WALK * x[GAUGE_HIDDEN]) * gauge_smaller(row->step_s / GAUGE_HIDDEN_WALK_S, 1.0f);
    p[GAUGE_SERIES_SIZE][GAUGE_SERIES_SIZE] += gauge_square(GAUGE_SIZE_WALK * x[GAUGE_SERIES_SIZE]) * moved;
    p[GAUGE_POLAR_SIZE][GAUGE_POLAR_SIZE] += gauge_square(GAUGE_SIZE_WALK * x[GAUGE_POLAR_SIZE]) * moved;
    const float remembered = 1.0f / (1.0f + gauge_rest_at(row->load) * row->step_s / GAUGE_DISPUTE_REST_S);
    gauge_decay(GAUGE_KALMAN(witness), GAUGE_SHORTFALL, remembered, gauge_square(GAUGE_SHORTFALL_STD));
    witness->counted = (witness->counted + counted) * remembered, witness->unseen += unseen;
    for (int k = 0; k < GAUGE_RC_PAIRS; k++) {
        const float kept = row->gap_std > 0.0f ? expf(-row->step_s / gauge_rc_times_s[k]) : gauge_kept_per_tick[k];
        witness->rc_current_c[k] += (1.0f - kept) * (row->current + x[GAUGE_HIDDEN] - witness->rc_current_c[k]);
    }
}

/* How far a sound voltage may be from the forecast, from one moment to the next. */
static inline float gauge_step_std_v(const gauge_witness *witness, float change_v)
{
    const float *x = witness->x, floor_v = change_v < -GAUGE_STEP_FLOOR_V ? GAUGE_RELIEF_FLOOR_V : GAUGE_STEP_FLOOR_V;
    float share = gauge_square(GAUGE_STEP_CHANGE);
    if (change_v > 0.0f) {
        const float series = witness->p[GAUGE_SERIES_SIZE][GAUGE_SERIES_SIZE] / gauge_square(gauge_larger(x[GAUGE_SERIES_SIZE], GAUGE_LEAST_SIZE));
        const float polar = witness->p[GAUGE_POLAR_SIZE][GAUGE_POLAR_SIZE] / gauge_square(x[GAUGE_POLAR_SIZE]);
        share += gauge_square(GAUGE_RISE_DOUBT) + GAUGE_RISE_SIZES * (series + polar);
    }
    return sqrtf(floor_v * floor_v + witness->unrest + share * change_v * change_v);
}

/* Sets the surprise, whether it is a step, and `h`. */
static inline gauge_forecast gauge_hear_voltage(gauge_witness *witness, const gauge_row *row, const gauge_conditions *now)
{
    const float *x = witness->x, *rc = witness->rc_current_c, current_c = row->current + x[GAUGE_HIDDEN];
    const float low = gauge_larger(x[GAUGE_CHARGE] - GAUGE_SLOPE_SPAN, 0.0f), high = gauge_smaller(x[GAUGE_CHARGE] + GAUGE_SLOPE_SPAN, 1.0f);
    float *h = witness->h;
    h[GAUGE_CHARGE] = (gauge_ocv_at(high, now->coldness) - gauge_ocv_at(low, now->coldness)) / (high - low);
    const gauge_parts parts = gauge_parts_at(x[GAUGE_CHARGE], now->coldness);
    const float pairs_v = parts.fastest * rc[GAUGE_FASTEST] + parts.fast * rc[GAUGE_FAST] + parts.slow * rc[GAUGE_SLOW] + parts.slowest * rc[GAUGE_SLOWEST];
    h[GAUGE_SHORTFALL] = 0.0f, h[GAUGE_MISFIT] = 1.0f;
    h[GAUGE_HIDDEN] = -now->factor * (gauge_larger(x[GAUGE_SERIES_SIZE], 0.0f) * parts.series + x[GAUGE_POLAR_SIZE] * (parts.fastest + parts.fast));
    h[GAUGE_SERIES_SIZE] = -now->factor * parts.series * current_c;
    h[GAUGE_POLAR_SIZE] = -now->factor * (parts.transfer * gauge_saturated(current_c) + pairs_v);
    gauge_forecast heard;
    heard.sag_v = -h[GAUGE_SERIES_SIZE] * x[GAUGE_SERIES_SIZE] - h[GAUGE_POLAR_SIZE] * x[GAUGE_POLAR_SIZE];
    heard.change_v = witness->has_heard ? heard.sag_v - witness->earlier_sag_v : 0.0f;
    heard.error_v = gauge_error_std(&gauge_voltage_errors, x[GAUGE_CHARGE], now);
    float surprise_v = row->voltage - parts.ocv + heard.sag_v - x[GAUGE_MISFIT];
    if (!witness->has_heard && !GAUGE_IS_TRAINED)
        witness->p[GAUGE_MISFIT][GAUGE_MISFIT] += gauge_square(surprise_v) + gauge_square(heard.error_v);
    if (!witness->has_heard) /* what the start could not explain is no step */
        witness->x[GAUGE_MISFIT] += (1.0f - now->rest) * surprise_v, surprise_v *= now->rest;
    witness->earlier_sag_v = heard.sag_v - GAUGE_CHANGE_S / (GAUGE_CHANGE_S + row->step_s) * heard.change_v, witness->has_heard = 1;
    if (fabsf(surprise_v) > GAUGE_STEP_STDS * gauge_step_std_v(witness, heard.change_v) && !(row->gap_std > 0.0f)) {
        witness->stepped_s += row->step_s;
    } else {
        witness->stepped_s = 0.0f;
        witness->unrest += GAUGE_UNREST_GAIN * (gauge_square(surprise_v - witness->surprise_v) / 2.0f - witness->unrest);
    }
    witness->surprise_v = surprise_v;
    return heard;
}

static inline void gauge_open_hidden(gauge_witness *witness, float std_c) { witness->p[GAUGE_HIDDEN][GAUGE_HIDDEN] += std_c * std_c; }

static inline void gauge_shut_hidden(gauge_witness *witness)
{
    witness->x[GAUGE_HIDDEN] = 0.0f;
    for (int b = 0; b < GAUGE_WITNESS_STATES; b++) witness->p[GAUGE_HIDDEN][b] = witness->p[b][GAUGE_HIDDEN] = 0.0f;
}

/* A step may be a load, or the model's own fault; only a load goes on draining the pack.
 * `is_blind` says that the measured current means nothing, and may be too high as well. */
static inline void gauge_update_witness(gauge_witness *witness, const gauge_row *row, gauge_forecast heard, int may_open, int is_blind)
{
    float *x = witness->x;
    const float surprise_v = witness->surprise_v;
    if (witness->stepped_s > 0.0f && witness->stepped_s < GAUGE_STEP_S) return;
    if (witness->stepped_s > 0.0f && may_open && (surprise_v < 0.0f || gauge_is_open(witness))) {
        gauge_open_hidden(witness, surprise_v / gauge_smaller(witness->h[GAUGE_HIDDEN], -GAUGE_LEAST_SAG_V));
        witness->p[GAUGE_MISFIT][GAUGE_MISFIT] += gauge_square(GAUGE_STEP_MISFIT * surprise_v);
    }
    const float drawn = fabsf(row->used + x[GAUGE_HIDDEN] * row->step_s / 3600.0f);
    const float misfit_v = GAUGE_MISFIT_MAP * heard.error_v + GAUGE_MISFIT_SAG * fabsf(heard.sag_v) + GAUGE_MISFIT_SOC * fabsf(witness->h[GAUGE_CHARGE]);
    gauge_decay(GAUGE_KALMAN(witness), GAUGE_MISFIT, 1.0f / (1.0f + (drawn / GAUGE_MISFIT_SPAN + row->step_s / GAUGE_MISFIT_S)), misfit_v * misfit_v);
    const float variance = gauge_square(GAUGE_WHITE_V) + witness->unrest + gauge_square(GAUGE_WHITE_MAP * heard.error_v) +
                           gauge_square(GAUGE_WHITE_CHANGE * heard.change_v);
    gauge_update(GAUGE_KALMAN(witness), &witness->carry, witness->h, surprise_v, variance, GAUGE_ANY_VARIANCES);
    x[GAUGE_CHARGE] = gauge_clamp(x[GAUGE_CHARGE], 0.0f, 1.0f);
    x[GAUGE_SHORTFALL] = gauge_clamp(x[GAUGE_SHORTFALL], GAUGE_LEAST_SHORTFALL, GAUGE_MOST_SHORTFALL);
    x[GAUGE_SERIES_SIZE] = gauge_clamp(x[GAUGE_SERIES_SIZE], -1.0f, GAUGE_MOST_SIZE);
    x[GAUGE_POLAR_SIZE] = gauge_clamp(x[GAUGE_POLAR_SIZE], GAUGE_LEAST_SIZE, GAUGE_MOST_SIZE);
    if (is_blind) x[GAUGE_HIDDEN] = gauge_clamp(x[GAUGE_HIDDEN], -row->current, GAUGE_MAX_CURRENT_C);
    else if (x[GAUGE_HIDDEN] > GAUGE_SHUT_SHARE * GAUGE_LOAD_C) x[GAUGE_HIDDEN] = gauge_smaller(x[GAUGE_HIDDEN], GAUGE_MAX_CURRENT_C);
    else gauge_shut_hidden(witness);
}
