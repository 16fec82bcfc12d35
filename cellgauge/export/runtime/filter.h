/* ---- The extended Kalman filter: counted charge, the cell's voltage and the learned SoC. ---- */

static inline void gauge_update(gauge_filter *f, const float *h, float innovation, float variance)
{
    float ph[GAUGE_STATES];
    for (int a = 0; a < GAUGE_STATES; a++) {
        ph[a] = 0.0f;
        for (int b = 0; b < GAUGE_STATES; b++) ph[a] += f->p[a][b] * h[b];
        variance += h[a] * ph[a];
    }
    /* An outlier is taken as noisier, not as news. */
    const float inverse = 1.0f / gauge_larger(variance, innovation * innovation / GAUGE_OUTLIER_VARIANCES + 1e-20f);
    for (int a = 0; a < GAUGE_STATES; a++) {
        const float gain = ph[a] * inverse;
        if (a == GAUGE_X_SOC) gauge_add(&f->x[a], &f->soc_carry, gain * innovation);
        else f->x[a] += gain * innovation;
        for (int b = a; b < GAUGE_STATES; b++) f->p[b][a] = f->p[a][b] -= gain * ph[b];
    }
}

static inline void gauge_decay(gauge_filter *f, int index, float kept, float steady_variance)
{
    f->x[index] *= kept;
    for (int b = 0; b < GAUGE_STATES; b++) f->p[b][index] = f->p[index][b] *= kept;
    f->p[index][index] = f->p[index][index] * kept + steady_variance * (1.0f - kept) * (1.0f + kept);
}

static inline void gauge_filter_reset(gauge_filter *f, const gauge_noise *noise, float current, float rest)
{
    const float load_std = noise->start_std * GAUGE_LOAD_C * (1.1f - rest);
    const float guess = (1.0f - rest) * noise->start_share * GAUGE_LOAD_C;
    const float stds[GAUGE_STATES] = {
        GAUGE_START_STD, noise->current_offset_c, noise->current_gain, noise->curve_stretch, noise->voltage_offset_v,
        noise->series_resistance, noise->polarisation, load_std, 0.7f * load_std, 1.0f, 1.0f, 1.0f};
    gauge_zero(f, sizeof *f);
    for (int a = 0; a < GAUGE_STATES; a++) f->p[a][a] = stds[a] * stds[a];
    f->p[GAUGE_X_RC_SLOW][GAUGE_X_RC_SLOWEST] = f->p[GAUGE_X_RC_SLOWEST][GAUGE_X_RC_SLOW] = 0.4f * load_std * load_std;
    f->p[GAUGE_X_SERIES][GAUGE_X_POLAR] = f->p[GAUGE_X_POLAR][GAUGE_X_SERIES] =
        noise->resistance_link * noise->series_resistance * noise->polarisation;
    f->rc[0] = current, f->rc[1] = (current + guess) / 2.0f, f->rc[2] = f->rc[3] = guess;
    f->unknown[2] = f->unknown[3] = 1.0f - rest;
    f->started = 1;
}

static inline void gauge_count(gauge_filter *f, const gauge_noise *noise, float step_s, float used)
{
    const float hours = GAUGE_COUNT_SCALE * step_s / 3600.0f, counted = GAUGE_COUNT_SCALE * used;
    gauge_add(&f->x[GAUGE_X_SOC], &f->soc_carry, f->x[GAUGE_X_OFFSET] * hours - counted * (1.0f + f->x[GAUGE_X_GAIN]));
    for (int b = 0; b < GAUGE_STATES; b++) f->p[GAUGE_X_SOC][b] += hours * f->p[GAUGE_X_OFFSET][b] - counted * f->p[GAUGE_X_GAIN][b];
    for (int b = 0; b < GAUGE_STATES; b++) f->p[b][GAUGE_X_SOC] += hours * f->p[b][GAUGE_X_OFFSET] - counted * f->p[b][GAUGE_X_GAIN];
    /* When the readings pull one way for long, the capacity is not what it was said to be. */
    const float doubt = GAUGE_STRAIN_WALK * gauge_larger(fabsf(f->strain) - GAUGE_STRAIN_LIMIT, 0.0f);
    f->p[GAUGE_X_SOC][GAUGE_X_SOC] += (gauge_square(noise->count_walk) + doubt) * fabsf(counted);
    f->p[GAUGE_X_GAIN][GAUGE_X_GAIN] += doubt * fabsf(counted);
    f->p[GAUGE_X_OFFSET][GAUGE_X_OFFSET] += noise->offset_growth * gauge_square(f->x[GAUGE_X_OFFSET]) * fabsf(counted);
    f->p[GAUGE_X_SERIES][GAUGE_X_SERIES] += gauge_square(noise->resistance_drift) * fabsf(counted);
    f->p[GAUGE_X_POLAR][GAUGE_X_POLAR] += gauge_square(noise->resistance_drift) * fabsf(counted);
}

static inline void gauge_advance(gauge_filter *f, const gauge_noise *noise, const float *row, const gauge_conditions *now)
{
    const float step_s = row[GAUGE_COLUMN_STEP_S], current = 3600.0f * row[GAUGE_COLUMN_USED] / step_s;
    gauge_count(f, noise, step_s, row[GAUGE_COLUMN_USED]);
    for (int k = 0; k < GAUGE_RC_PAIRS; k++) {
        const float kept = expf(-step_s / gauge_rc_times_s[k]);
        f->rc[k] = current + (f->rc[k] - current) * kept;
        f->unknown[k] *= kept;
        if (k >= 2) gauge_decay(f, GAUGE_X_RC_SLOW + k - 2, kept, 0.0f);
    }
    /* At rest the readings repeat themselves, and bring no news. */
    const float active_s = step_s * (1.0f - 0.9f * now->rest);
    const float settling = now->young * gauge_smaller(step_s / gauge_warm_up_s[0], 1.0f);
    gauge_decay(f, GAUGE_X_ERROR_V, 1.0f / (1.0f + active_s / noise->voltage_lasting_s), 1.0f);
    gauge_decay(f, GAUGE_X_ERROR_L, 1.0f / (1.0f + active_s / noise->learned_lasting_s + noise->young_forgetting * settling), 1.0f);
    float *variance = &f->p[GAUGE_X_SOC][GAUGE_X_SOC];
    *variance = gauge_smaller(*variance + *variance * noise->young_fading * settling + gauge_square(row[GAUGE_COLUMN_GAP_STD]), 1.0f);
    f->x[GAUGE_X_SOC] = gauge_clamp(f->x[GAUGE_X_SOC], 0.0f, 1.0f);
}

/* What multiplies each part of the cell table. */
static inline void gauge_drive(const gauge_filter *f, const gauge_noise *noise, const float *row,
                               const gauge_conditions *now, float *drive)
{
    const float current = row[GAUGE_COLUMN_CURRENT] - f->x[GAUGE_X_OFFSET];
    const float polar = -now->factor * (1.0f + f->x[GAUGE_X_POLAR]);
    const float trust = noise->start_persistence / (1.0f + noise->start_persistence) * (1.0f - now->young);
    const float revised = trust * (row[GAUGE_COLUMN_CURRENT_256S] - noise->start_share * GAUGE_LOAD_C);
    drive[0] = 1.0f;
    drive[1] = -now->factor * (1.0f + f->x[GAUGE_X_SERIES]) * current;
    drive[2] = polar * current / (1.0f + fabsf(current) / GAUGE_TRANSFER_C);
    for (int k = 0; k < GAUGE_RC_PAIRS; k++) drive[3 + k] = polar * (f->rc[k] - f->x[GAUGE_X_OFFSET] + f->unknown[k] * revised);
    drive[5] += polar * f->x[GAUGE_X_RC_SLOW];
    drive[6] += polar * f->x[GAUGE_X_RC_SLOWEST];
}

/* The curve is linearised across the SoC's uncertainty, and its bend there counts as noise.
 * Returns how far a unit of current offset shifts the SoC that the voltage tells. */
static inline float gauge_read_voltage(gauge_filter *f, const gauge_noise *noise, const float *row,
                                       const gauge_conditions *now, const float *drive, float spread)
{
    const float *x = f->x, current = row[GAUGE_COLUMN_CURRENT], span = gauge_larger(1.7320508f * spread, GAUGE_LEAST_SPAN);
    const float soc = gauge_clamp(x[GAUGE_X_SOC] - (1.0f - x[GAUGE_X_SOC]) * x[GAUGE_X_STRETCH], 0.0f, 1.0f);
    const float low = gauge_larger(soc - span, 0.0f), high = gauge_smaller(soc + span, 1.0f);
    float parts[GAUGE_PARTS], h[GAUGE_STATES] = {0.0f};
    const float low_v = gauge_cell_voltage(low, now->coldness, drive, parts);
    const float slope = (gauge_cell_voltage(high, now->coldness, drive, parts) - low_v) / (high - low);
    const float expected = gauge_cell_voltage(soc, now->coldness, drive, parts);
    const float bend = (low_v - expected + slope * (soc - low)) / 3.0f;
    const float error = gauge_error_std(gauge_voltage_errors, soc, now), polar = -now->factor * (1.0f + x[GAUGE_X_POLAR]);
    h[GAUGE_X_SOC] = gauge_larger(slope, 0.0f);
    h[GAUGE_X_OFFSET] = now->factor * (parts[1] + parts[2] / gauge_square(1.0f + fabsf(current) / GAUGE_TRANSFER_C) +
                                       parts[3] + parts[4] + parts[5] + parts[6]);
    h[GAUGE_X_STRETCH] = -h[GAUGE_X_SOC] * (1.0f - x[GAUGE_X_SOC]);
    h[GAUGE_X_BIAS_V] = 1.0f;
    h[GAUGE_X_SERIES] = -now->factor * parts[1] * (current - x[GAUGE_X_OFFSET]);
    h[GAUGE_X_POLAR] = (expected - parts[0] - parts[1] * drive[1]) / (1.0f + x[GAUGE_X_POLAR]);
    h[GAUGE_X_RC_SLOW] = polar * parts[5];
    h[GAUGE_X_RC_SLOWEST] = polar * parts[6];
    h[GAUGE_X_ERROR_V] = error * noise->voltage_lasting;
    gauge_update(f, h, row[GAUGE_COLUMN_VOLTAGE] - expected - x[GAUGE_X_BIAS_V] - h[GAUGE_X_ERROR_V] * x[GAUGE_X_ERROR_V],
                 gauge_square(error * noise->voltage_white) + noise->voltage_bend * bend * bend);
    return h[GAUGE_X_OFFSET] * h[GAUGE_X_SOC] / (gauge_square(h[GAUGE_X_SOC]) + GAUGE_FLAT_SLOPE_V * GAUGE_FLAT_SLOPE_V);
}

#if GAUGE_HAS_LEARNED
/* Returns how many standard deviations the furthest input lies outside the training range. */
static inline float gauge_read_learned(gauge_filter *f, const gauge_noise *noise, const float *row,
                                       const gauge_conditions *now, float soc_per_offset)
{
    const float *x = f->x, step_s = row[GAUGE_COLUMN_STEP_S];
    float inputs[GAUGE_INPUTS], h[GAUGE_STATES] = {0.0f}, excess = 0.0f;
    for (int k = 0; k < GAUGE_INPUTS; k++) {
        const float *scaling = gauge_scaling[k];
        inputs[k] = row[gauge_input_columns[k]];
        const float scaled = (inputs[k] - scaling[0]) * scaling[2];
        if (scaling[4] > scaling[3]) excess = gauge_larger(excess, gauge_larger(scaling[3] - scaled, scaled - scaling[4]));
    }
    const float reading = gauge_clamp(gauge_predict(inputs), 0.0f, 1.0f);
    const float error = gauge_error_std(gauge_learned_errors, reading, now) * (1.0f + 2.0f * excess);
    const float young = noise->young_white * gauge_square(row[GAUGE_COLUMN_YOUNG_300S]) * (1.0f - now->rest);
    h[GAUGE_X_SOC] = 1.0f;
    h[GAUGE_X_ERROR_L] = error * noise->learned_lasting;
    h[GAUGE_X_BIAS_L] = error * noise->learned_bias;
    h[GAUGE_X_OFFSET] = noise->learned_offset * soc_per_offset;
    float innovation = reading;
    for (int a = 0; a < GAUGE_STATES; a++) innovation -= h[a] * x[a];
    gauge_update(f, h, innovation, gauge_square(error * noise->learned_white * (1.0f + young)));
    const float pull = (reading - x[GAUGE_X_SOC]) / sqrtf(error * error + GAUGE_STRAIN_FLOOR * GAUGE_STRAIN_FLOOR);
    f->strain += step_s / (step_s + GAUGE_STRAIN_S) * (pull - f->strain);
    return excess;
}
#endif

static inline void gauge_read_resistance(gauge_filter *f, const gauge_noise *noise, const float *row, const gauge_conditions *now)
{
    const float ratio = row[GAUGE_COLUMN_Z_REAL_1] / (gauge_typical_real[1] * now->factor);
    const float white = noise->tracked_white * gauge_larger(ratio, 0.5f) / (1.0f - row[GAUGE_COLUMN_Z_AGE_1]);
    float h[GAUGE_STATES] = {0.0f};
    h[GAUGE_X_SERIES] = 1.0f;
    gauge_update(f, h, ratio - 1.0f - f->x[GAUGE_X_SERIES], white * white);
}

/* One tick. With `excess` NULL the learned model is left out. Returns GAUGE_PACK_SWAPPED or GAUGE_OK. */
static inline unsigned gauge_filter_tick(gauge_filter *f, const gauge_noise *noise, const float *row, float *excess)
{
    const gauge_conditions now = gauge_conditions_of(row);
    float drive[GAUGE_PARTS], spread;
    int fresh = !f->started, swapped = 0;
    if (!fresh) gauge_advance(f, noise, row, &now);
    if (!fresh && row[GAUGE_COLUMN_GAP_STD] > 0.0f) {
        gauge_drive(f, noise, row, &now, drive);
        const float seen = gauge_search(noise, &now, drive, row[GAUGE_COLUMN_VOLTAGE], &spread);
        swapped = gauge_square(seen - f->x[GAUGE_X_SOC]) >
                  GAUGE_SWAP_STDS * GAUGE_SWAP_STDS * (spread * spread + GAUGE_SWAP_FLOOR * GAUGE_SWAP_FLOOR);
        fresh = swapped || f->p[GAUGE_X_SOC][GAUGE_X_SOC] > GAUGE_START_STD * GAUGE_START_STD;
    }
    if (fresh) gauge_filter_reset(f, noise, row[GAUGE_COLUMN_CURRENT], now.rest);
    gauge_drive(f, noise, row, &now, drive);
    spread = sqrtf(gauge_larger(f->p[GAUGE_X_SOC][GAUGE_X_SOC], 0.0f));
    if (fresh) f->x[GAUGE_X_SOC] = gauge_search(noise, &now, drive, row[GAUGE_COLUMN_VOLTAGE], &spread);
    const float soc_per_offset = gauge_read_voltage(f, noise, row, &now, drive, spread);
#if GAUGE_HAS_LEARNED
    if (excess) *excess = gauge_read_learned(f, noise, row, &now, soc_per_offset);
#else
    (void)excess, (void)soc_per_offset;
#endif
    if (noise->tracked_white > 0.0f && row[GAUGE_COLUMN_Z_AGE_1] < 1.0f) gauge_read_resistance(f, noise, row, &now);
    /* Should rounding ever break the covariance, the next tick starts afresh. */
    if (!isfinite(f->x[GAUGE_X_SOC] + f->p[GAUGE_X_SOC][GAUGE_X_SOC])) f->started = 0, f->p[GAUGE_X_SOC][GAUGE_X_SOC] = 1.0f;
    f->x[GAUGE_X_SOC] = gauge_clamp(f->x[GAUGE_X_SOC], 0.0f, 1.0f);
    f->x[GAUGE_X_GAIN] = gauge_clamp(f->x[GAUGE_X_GAIN], -0.8f, 4.0f);
    f->x[GAUGE_X_SERIES] = gauge_clamp(f->x[GAUGE_X_SERIES], -0.9f, 20.0f);
    f->x[GAUGE_X_POLAR] = gauge_clamp(f->x[GAUGE_X_POLAR], -0.8f, 20.0f);
    return swapped ? (unsigned)GAUGE_PACK_SWAPPED : (unsigned)GAUGE_OK;
}
