/* ---- Time to the reserve, at the power drawn in flight, which is held on the ground. ---- */

typedef struct {
    float power, flown_s;
} gauge_load;

static inline gauge_load gauge_usual_load(void)
{
    const gauge_load load = {GAUGE_TYPICAL_POWER, GAUGE_PRIOR_S};
    return load;
}

static inline int gauge_is_flying(const gauge_row *row) { return fabsf(row->current) >= GAUGE_IDLE_C && row->load > GAUGE_WORKING_C; }

static inline void gauge_follow_load(gauge_load *load, const gauge_row *row)
{
    if (!gauge_is_flying(row)) return;
    load->flown_s = gauge_smaller(load->flown_s, GAUGE_AVERAGE_S) + GAUGE_TICK_S;
    load->power += GAUGE_TICK_S / load->flown_s * (row->voltage * row->current - load->power);
}

static inline float gauge_rested_v(float soc)
{
    const float position = soc * (float)(GAUGE_CURVE_POINTS - 1);
    const int k = (int)gauge_clamp(position, 0.0f, (float)(GAUGE_CURVE_POINTS - 2));
    return gauge_curve_v[k] + (position - (float)k) * (gauge_curve_v[k + 1] - gauge_curve_v[k]);
}

static inline float gauge_time_to_reserve_s(const gauge_load *load, const gauge_filter *state, const gauge_row *row, float reserve)
{
    const float soc = state->x[GAUGE_SOC], now_v = gauge_rested_v(soc);
    const float coming_v = (now_v + 4.0f * gauge_rested_v((soc + reserve) / 2.0f) + gauge_rested_v(reserve)) / 6.0f +
                           gauge_smaller(row->voltages[GAUGE_OVER_16S] - now_v, 0.0f);
    const float charge = gauge_larger(soc - reserve, 0.0f) * GAUGE_SOH / (1.0f + state->x[GAUGE_GAIN]);
    return 3600.0f * charge * gauge_larger(coming_v, GAUGE_LEAST_COMING_V) / gauge_larger(load->power, GAUGE_LEAST_POWER);
}
