/* ---- The feature row of each tick. ---- */

static inline void gauge_regress(gauge_features *features, int k, float gain)
{
    float *row = features->row, *out = row + GAUGE_COLUMN_VOLTAGE_SLOPE_64S + 3 * k;
    gauge_regression *fit = &features->regression[k];
    const float charge = fit->charge + row[GAUGE_COLUMN_USED];
    const float v = row[GAUGE_COLUMN_VOLTAGE_4S] - fit->mean_v + gauge_typical_real[0] * row[GAUGE_COLUMN_CURRENT_4S];
    const float i = row[GAUGE_COLUMN_CURRENT_16S] - fit->mean_i;
    fit->charge_charge = (1.0f - gain) * (fit->charge_charge + gain * charge * charge);
    fit->charge_v = (1.0f - gain) * (fit->charge_v + gain * charge * v);
    fit->charge_i = (1.0f - gain) * (fit->charge_i + gain * charge * i);
    fit->charge = (1.0f - gain) * charge;
    fit->mean_v += gain * v;
    fit->mean_i += gain * i;
    const float inverse = 1.0f / (fit->charge_charge + gauge_square(gauge_slope_spans[k]));
    out[0] = fit->charge_v * inverse, out[1] = fit->charge_i * inverse, out[2] = fit->charge_charge * inverse;
}

static inline void gauge_follow_temperature(gauge_features *features, float temperature_c)
{
    float *row = features->row, gain = gauge_average_gains[GAUGE_AVERAGES];
    if (!isnan(temperature_c)) {
        features->temperatures += 1.0f;
        row[GAUGE_COLUMN_HAS_TEMPERATURE] = 1.0f;
        gain = gauge_larger(gain, 1.0f / features->temperatures);
    } else if (GAUGE_NEEDS_TEMPERATURE && !(row[GAUGE_COLUMN_HAS_TEMPERATURE] > 0.0f)) {
        const float warmer = GAUGE_KELVIN_PER_LOG * logf(row[GAUGE_COLUMN_Z_REAL_1] / gauge_typical_real[1]);
        temperature_c = GAUGE_TYPICAL_TEMPERATURE_C + gauge_clamp(warmer, -GAUGE_INFERRED_RANGE_K, GAUGE_INFERRED_RANGE_K);
    } else {
        return;
    }
    row[GAUGE_COLUMN_TEMPERATURE] += gain * (temperature_c - row[GAUGE_COLUMN_TEMPERATURE]);
}

static inline void gauge_features_tick(gauge_features *features, gauge_pair mean, float temperature_c)
{
    float *row = features->row, *voltages = row + GAUGE_COLUMN_VOLTAGE_4S, *currents = row + GAUGE_COLUMN_CURRENT_4S;
    for (int k = 0; k < 2; k++) {
        row[GAUGE_COLUMN_YOUNG_30S + k] = gauge_warm_up_s[k] / (gauge_warm_up_s[k] + features->ticks * GAUGE_TICK_S);
    }
    features->ticks += 1.0f; /* it stops at 2^24, long after it matters */
    const float least_gain = 1.0f / features->ticks;
    row[GAUGE_COLUMN_STEP_S] = GAUGE_TICK_S;
    row[GAUGE_COLUMN_USED] = mean.current * (GAUGE_TICK_S / 3600.0f);
    row[GAUGE_COLUMN_GAP_STD] = 0.0f;
    row[GAUGE_COLUMN_VOLTAGE] = mean.voltage;
    row[GAUGE_COLUMN_CURRENT] = mean.current;
    for (int k = 0; k < GAUGE_AVERAGES; k++) {
        const float gain = gauge_larger(gauge_average_gains[k], least_gain);
        voltages[k] += gain * (mean.voltage - voltages[k]);
        currents[k] += gain * (mean.current - currents[k]);
    }
    for (int k = 0; k < GAUGE_AVERAGES - 1; k++) {
        const float trend = row[GAUGE_COLUMN_CURRENT_TREND_16S + k] = currents[k + 1] - currents[k];
        row[GAUGE_COLUMN_VOLTAGE_TREND_16S + k] = voltages[k + 1] - voltages[k] + gauge_typical_real[0] * trend;
    }
    for (int k = 0; k < GAUGE_SLOPES; k++) gauge_regress(features, k, gauge_larger(gauge_average_gains[2 + k], least_gain));
    row[GAUGE_COLUMN_LOAD] += gauge_larger(gauge_average_gains[1], least_gain) * (fabsf(mean.current) - row[GAUGE_COLUMN_LOAD]);
    gauge_follow_temperature(features, temperature_c);
    row[GAUGE_COLUMN_SAG] = row[GAUGE_COLUMN_Z_REAL_1] * currents[1];
    row[GAUGE_COLUMN_UNLOADED_VOLTAGE] = voltages[1] + row[GAUGE_COLUMN_SAG];
}
