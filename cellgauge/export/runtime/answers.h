/* ---- Answers. They change once a second, and are NAN until the first possible sample. ---- */

static inline float gauge_soc(const gauge_state *state)
{
    return state->running ? state->lasting.filter.x[GAUGE_X_SOC] : NAN;
}

static inline float gauge_soc_std(const gauge_state *state)
{
    const float variance = gauge_larger(state->lasting.filter.p[GAUGE_X_SOC][GAUGE_X_SOC], 0.0f);
    const float doubt = GAUGE_STRAIN_BAND * gauge_larger(fabsf(state->lasting.filter.strain) - GAUGE_STRAIN_LIMIT, 0.0f);
    if (!state->running) return NAN;
    return sqrtf(gauge_square(gauge_beliefs.band_scale) * variance + gauge_square(gauge_beliefs.band_floor) + doubt * doubt);
}

static inline float gauge_rested_voltage(float soc)
{
    const float position = soc * (float)(GAUGE_CURVE_POINTS - 1);
    const int k = (int)gauge_clamp(position, 0.0f, (float)(GAUGE_CURVE_POINTS - 2));
    return gauge_curve_v[k] + (position - (float)k) * (gauge_curve_v[k + 1] - gauge_curve_v[k]);
}

/* Time to the reserve at the power drawn in flight, which is held on the ground. */
static inline float gauge_remaining_s(const gauge_state *state)
{
    const gauge_lasting *lasting = &state->lasting;
    const float soc = lasting->filter.x[GAUGE_X_SOC], reserve = lasting->reserve, rested_v = gauge_rested_voltage(soc);
    const float coming_v = (rested_v + 4.0f * gauge_rested_voltage((soc + reserve) / 2.0f) + gauge_rested_voltage(reserve)) / 6.0f +
                           gauge_smaller(state->features.row[GAUGE_COLUMN_VOLTAGE_16S] - rested_v, 0.0f);
    const float charge = gauge_larger(soc - reserve, 0.0f) / (GAUGE_COUNT_SCALE * (1.0f + lasting->filter.x[GAUGE_X_GAIN]));
    if (!state->running) return NAN;
    return 3600.0f * charge * gauge_larger(coming_v, 1.0f) / gauge_larger(lasting->power, GAUGE_LEAST_POWER);
}

static inline float gauge_remaining_m(const gauge_state *state, float speed_mps)
{
    return gauge_remaining_s(state) * speed_mps;
}

/* Counted since this pack was first seen. */
static inline float gauge_discharged_ah(const gauge_state *state) { return state->lasting.used.value * GAUGE_CAPACITY_AH; }

/* Whether the learned model's inputs lie outside its training range. */
static inline int gauge_out_of_range(const gauge_state *state) { return state->excess > GAUGE_OUTSIDE_STDS; }

static inline void gauge_set_reserve(gauge_state *state, float reserve)
{
    state->lasting.reserve = gauge_clamp(reserve, 0.0f, 1.0f);
}

#ifdef GAUGE_WITH_HEALTH
/* A second filter reads the voltage alone, with the capacity left open (Jung 2017). */

/* Capacity as a share of the rated one. */
static inline float gauge_soh(const gauge_state *state)
{
    return state->running ? 1.0f / (GAUGE_COUNT_SCALE * (1.0f + state->lasting.health.x[GAUGE_X_GAIN])) : NAN;
}

static inline float gauge_soh_std(const gauge_state *state)
{
    const gauge_filter *f = &state->lasting.health;
    return gauge_soh(state) * sqrtf(gauge_larger(f->p[GAUGE_X_GAIN][GAUGE_X_GAIN], 0.0f)) / (1.0f + f->x[GAUGE_X_GAIN]);
}

/* A new pack's resistance over this one's, at like SoC and temperature. */
static inline float gauge_resistance_factor(const gauge_state *state)
{
    const float *x = state->lasting.health.x;
    return state->running ? GAUGE_NEW_RESISTANCE / (1.0f + (x[GAUGE_X_SERIES] + x[GAUGE_X_POLAR]) / 2.0f) : NAN;
}
#endif
