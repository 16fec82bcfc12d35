/* ---- Charge to time. ---- */

typedef struct {
    float empty_s, safe_s;
} gauge_times;

static inline float gauge_rested_v(float soc)
{
    const float position = gauge_clamp(soc, 0.0f, 1.0f) * (float)(GAUGE_CURVE_POINTS - 1);
    const int k = gauge_index(position, GAUGE_CURVE_POINTS - 2);
    return gauge_curve_v[k] + (position - (float)k) * (gauge_curve_v[k + 1] - gauge_curve_v[k]);
}

static inline float gauge_rested_soc(float cell_v)
{
    float steps = 0.0f;
    for (int k = 0; k < GAUGE_CURVE_POINTS - 1; k++)
        steps += gauge_clamp((cell_v - gauge_curve_v[k]) / gauge_larger(gauge_curve_v[k + 1] - gauge_curve_v[k], GAUGE_LEAST_RISE_V), 0.0f, 1.0f);
    return steps / (float)(GAUGE_CURVE_POINTS - 1);
}

/* In demand times seconds, of a charge that takes the cell from `soc` to `end_soc`. */
static inline float gauge_energy_of(const gauge_row *row, float soc, float end_soc, float charge)
{
    if (GAUGE_HOLDS_CURRENT) return 3600.0f * charge * GAUGE_NOMINAL_V;
    const float now_v = gauge_rested_v(soc);
    const float coming_v = (now_v + 4.0f * gauge_rested_v((soc + end_soc) / 2.0f) + gauge_rested_v(end_soc)) / 6.0f + /* Simpson's rule */
                           gauge_smaller(row->voltages[GAUGE_OVER_16S] - now_v, 0.0f);
    return 3600.0f * charge * gauge_larger(coming_v, GAUGE_LEAST_COMING_V);
}

static inline float gauge_time_to_reserve_s(const gauge_pack *pack, const gauge_load *load, const gauge_row *row, float soc,
                                            float gain, float reserve)
{
    const float energy = gauge_energy_of(row, soc, reserve, gauge_larger(soc - reserve, 0.0f) * pack->soh / (1.0f + gain));
    return energy / gauge_coming_demand(load, energy).expected;
}

/* The doubts about the charge and about the load are independent, so their logarithms add as squares. */
static inline gauge_times gauge_times_to_cutoff(const gauge_pack *pack, const gauge_load *load, const gauge_row *row, float soc,
                                                float left, float safe_left)
{
    const float energy = gauge_energy_of(row, soc, soc - left / pack->soh, left);
    const gauge_demand demand = gauge_coming_demand(load, energy);
    /* A load that has just risen may be about to last. */
    const float risen = load->departure.seconds > 0.0f && gauge_is_working(load, row) ? load->recent / demand.expected : 1.0f;
    const float load_doubt = gauge_larger(GAUGE_RISK_STDS * demand.doubt, logf(gauge_larger(risen, 1.0f)));
    const float charge_doubt = logf((left + GAUGE_LEAST_LEFT) / (safe_left + GAUGE_LEAST_LEFT));
    gauge_times times;
    times.empty_s = energy / demand.expected;
    times.safe_s = times.empty_s * expf(-sqrtf(charge_doubt * charge_doubt + load_doubt * load_doubt));
    return times;
}
