/* ---- Watches for the knee: how fast the voltage, with the load's sag put back, is using up its headroom. ---- */

typedef struct {
    float drawn, jitter, innovation_v, fall_v, earlier_fall_v, headroom_v, peak_headroom_v, rate, rate_std;
    float x[GAUGE_KNEE_STATES], p[GAUGE_KNEE_STATES][GAUGE_KNEE_STATES];
    float level_carry; /* what float32 has rounded away from the level */
} gauge_knee;

typedef struct {
    float series_v, polar_v, slowest_v, error_v;
} gauge_sag;

static inline gauge_sag gauge_sag_at(const gauge_filter *state, const gauge_conditions *now, float current_c, float fastest_c)
{
    const gauge_parts parts = gauge_parts_at(GAUGE_SHAPE_SOC, now->coldness);
    const float *rc = state->rc_current_c;
    const float quick_v = parts.transfer * gauge_saturated(current_c) + parts.fastest * fastest_c + parts.fast * rc[GAUGE_FAST];
    const float unsettled_v = GAUGE_QUICK_DOUBT * (parts.fastest + parts.fast) * fabsf(current_c - rc[GAUGE_FAST]);
    gauge_sag sag;
    sag.series_v = now->factor * parts.series * current_c;
    sag.polar_v = now->factor * (quick_v + parts.slow * rc[GAUGE_SLOW]);
    sag.slowest_v = now->factor * parts.slowest * rc[GAUGE_SLOWEST];
    sag.error_v = now->factor * (unsettled_v + parts.slow * fabsf(rc[GAUGE_FAST] - rc[GAUGE_SLOW]));
    return sag;
}

static inline float gauge_loaded_v(const gauge_knee *knee, gauge_sag sag)
{
    const float *x = knee->x;
    return x[GAUGE_LEVEL] - (x[GAUGE_SERIES_SCALE] * sag.series_v + x[GAUGE_POLAR_SCALE] * sag.polar_v + sag.slowest_v);
}

static inline void gauge_start_knee(gauge_knee *knee, float voltage, gauge_sag sag)
{
    float *x = knee->x, (*p)[GAUGE_KNEE_STATES] = knee->p;
    gauge_clear(GAUGE_KALMAN(knee));
    x[GAUGE_LEVEL] = voltage + sag.series_v + sag.polar_v + sag.slowest_v, x[GAUGE_FALL] = GAUGE_USUAL_FALL_V;
    x[GAUGE_SERIES_SCALE] = x[GAUGE_POLAR_SCALE] = 1.0f;
    p[GAUGE_LEVEL][GAUGE_LEVEL] = gauge_square(GAUGE_START_LEVEL_STD_V);
    p[GAUGE_FALL][GAUGE_FALL] = gauge_square(GAUGE_START_FALL_STD_V);
    p[GAUGE_SERIES_SCALE][GAUGE_SERIES_SCALE] = p[GAUGE_POLAR_SCALE][GAUGE_POLAR_SCALE] = gauge_square(GAUGE_START_SCALE_STD);
    knee->jitter = knee->innovation_v = knee->level_carry = 0.0f;
    knee->fall_v = knee->earlier_fall_v = GAUGE_USUAL_FALL_V;
}

static inline void gauge_predict_knee(gauge_knee *knee, float used)
{
    float *x = knee->x, (*p)[GAUGE_KNEE_STATES] = knee->p;
    gauge_add(&x[GAUGE_LEVEL], &knee->level_carry, -used * x[GAUGE_FALL]);
    for (int b = 0; b < GAUGE_KNEE_STATES; b++) p[GAUGE_LEVEL][b] -= used * p[GAUGE_FALL][b];
    for (int b = 0; b < GAUGE_KNEE_STATES; b++) p[b][GAUGE_LEVEL] -= used * p[b][GAUGE_FALL];
    p[GAUGE_FALL][GAUGE_FALL] += (gauge_square(GAUGE_FALL_WALK_V) + gauge_square(GAUGE_FALL_GROWTH * x[GAUGE_FALL])) * fabsf(used);
    p[GAUGE_SERIES_SCALE][GAUGE_SERIES_SCALE] += gauge_square(GAUGE_SCALE_WALK) * fabsf(used);
    p[GAUGE_POLAR_SCALE][GAUGE_POLAR_SCALE] += gauge_square(GAUGE_SCALE_WALK) * fabsf(used);
}

static inline void gauge_update_knee(gauge_knee *knee, float voltage, gauge_sag sag, float used)
{
    float h[GAUGE_KNEE_STATES];
    h[GAUGE_LEVEL] = 1.0f, h[GAUGE_FALL] = 0.0f, h[GAUGE_SERIES_SCALE] = -sag.series_v, h[GAUGE_POLAR_SCALE] = -sag.polar_v;
    const float innovation_v = voltage - gauge_loaded_v(knee, sag);
    knee->jitter += GAUGE_JITTER_GAIN * (gauge_square(innovation_v - knee->innovation_v) / 2.0f - knee->jitter);
    knee->innovation_v = innovation_v;
    const float variance =
        (gauge_square(GAUGE_LEAST_ERROR_V) + gauge_square(sag.error_v) + knee->jitter) * gauge_larger(GAUGE_ERROR_SPAN / used, 1.0f);
    gauge_update(GAUGE_KALMAN(knee), &knee->level_carry, h, innovation_v, variance, GAUGE_ANY_VARIANCES);
}

/* A fall that has only just grown may be a manoeuvre's, so it is doubted until it has lasted. */
static inline void gauge_rate_knee(const gauge_pack *pack, gauge_knee *knee, float used, float depth)
{
    const float headroom_v = gauge_larger(gauge_smaller(knee->headroom_v, knee->peak_headroom_v), GAUGE_LEAST_HEADROOM_V);
    const float fall_v = knee->x[GAUGE_FALL], plain = 1.0f + gauge_square(fall_v / (headroom_v * GAUGE_PLAIN_RATE));
    knee->fall_v += gauge_smaller(plain * used / GAUGE_SMOOTHING_SPAN, 1.0f) * (fall_v - knee->fall_v);
    knee->earlier_fall_v += gauge_smaller(used / GAUGE_EARLIER_SPAN, 1.0f) * (knee->fall_v - knee->earlier_fall_v);
    const float unconfirmed_v = gauge_larger(knee->fall_v - knee->earlier_fall_v, 0.0f) / plain;
    const float settling_v = GAUGE_SETTLING_DOUBT * gauge_larger(gauge_larger(fabsf(fall_v), knee->fall_v), GAUGE_USUAL_FALL_V) /
                             (1.0f + gauge_square(knee->drawn / GAUGE_SETTLING_SPAN));
    const float upper_v =
        GAUGE_UPPER_DOUBT * GAUGE_UPPER_FALL_V * gauge_clamp((GAUGE_UPPER_END - depth / pack->soh) / GAUGE_UPPER_FADE, 0.0f, 1.0f);
    const float variance = gauge_square(GAUGE_FALL_DOUBT) * gauge_larger(knee->p[GAUGE_FALL][GAUGE_FALL], 0.0f) +
                           unconfirmed_v * unconfirmed_v + settling_v * settling_v + upper_v * upper_v;
    knee->rate = knee->fall_v / headroom_v, knee->rate_std = sqrtf(variance) / headroom_v;
}

/* Takes a tick of work. */
static inline void gauge_watch_knee(const gauge_pack *pack, gauge_knee *knee, const gauge_filter *state, const gauge_row *row,
                                    const gauge_conditions *now, float weakest_v, float peak_c)
{
    const gauge_sag sag = gauge_sag_at(state, now, row->current, state->rc_current_c[GAUGE_FASTEST]);
    if (!(knee->drawn > 0.0f && gauge_is_finite(knee->rate + knee->rate_std))) gauge_start_knee(knee, weakest_v, sag);
    const float used = row->current * GAUGE_TICK_S / 3600.0f;
    gauge_update_knee(knee, weakest_v, sag, used);
    knee->drawn += used;
    knee->headroom_v = weakest_v - pack->cutoff_v;
    knee->peak_headroom_v = gauge_loaded_v(knee, gauge_sag_at(state, now, peak_c, peak_c)) - pack->cutoff_v;
}
