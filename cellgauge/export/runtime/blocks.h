/* ---- Impedance, coherence (Piret et al. 2015) and Taylor-Fourier phasors (Felder and Goetze 2017). ---- */

/* Three even and three odd rows times a window. Folding the window about its centre halves the work. */
static inline void gauge_project(const float *window, int length, const float (*rows)[6], float out[6])
{
    const float centre = window[length / 2];
    float even0 = 0.0f, even1 = 0.0f, even2 = 0.0f, odd0 = 0.0f, odd1 = 0.0f, odd2 = 0.0f;
    for (int n = 0; n < length / 2; n++) {
        const float early = window[n] - centre, late = window[length - 1 - n] - centre;
        const float even = early + late, odd = early - late;
        even0 += rows[n][0] * even;
        even1 += rows[n][1] * even;
        even2 += rows[n][2] * even;
        odd0 += rows[n][3] * odd;
        odd1 += rows[n][4] * odd;
        odd2 += rows[n][5] * odd;
    }
    out[0] = even0, out[1] = even1, out[2] = even2, out[3] = odd0, out[4] = odd1, out[5] = odd2;
}

static inline void gauge_blocks_start(gauge_blocks *blocks, float *row)
{
    gauge_zero(blocks, sizeof *blocks);
    for (int k = 0; k < GAUGE_BINS; k++) {
        blocks->age_s[k] = INFINITY;
        row[GAUGE_COLUMN_Z_REAL_0 + k] = gauge_typical_real[k];
        row[GAUGE_COLUMN_Z_IMAG_0 + k] = gauge_typical_imag[k];
        row[GAUGE_COLUMN_Z_AGE_0 + k] = 1.0f;
    }
    row[GAUGE_COLUMN_PHASOR_SIZE_0] = gauge_typical_real[1];
}

static inline void gauge_track_impedance(gauge_blocks *blocks, float *row)
{
    float v[6], i[6];
    gauge_project(blocks->voltage, GAUGE_BLOCK_SAMPLES, gauge_fourier_rows, v);
    gauge_project(blocks->current, GAUGE_BLOCK_SAMPLES, gauge_fourier_rows, i);
    blocks->weight = GAUGE_FORGETTING * blocks->weight + 1.0f;
    if (blocks->count < GAUGE_MIN_BLOCKS) blocks->count++;
    const float gain = 1.0f / blocks->weight;
    for (int k = 0; k < GAUGE_BINS; k++) {
        gauge_complex *cross = &blocks->cross[k];
        blocks->power_v[k] += gain * (v[k] * v[k] + v[k + 3] * v[k + 3] - blocks->power_v[k]);
        blocks->power_i[k] += gain * (i[k] * i[k] + i[k + 3] * i[k + 3] - blocks->power_i[k]);
        cross->re += gain * (v[k] * i[k] + v[k + 3] * i[k + 3] - cross->re);
        cross->im += gain * (v[k + 3] * i[k] - v[k] * i[k + 3] - cross->im);
        const float coherence = (cross->re * cross->re + cross->im * cross->im) /
                                (blocks->power_v[k] * (blocks->power_i[k] + GAUGE_MIN_POWER) + 1e-30f);
        blocks->age_s[k] += GAUGE_HOP_S;
        if (blocks->count >= GAUGE_MIN_BLOCKS && coherence >= GAUGE_COHERENCE_GATE &&
            blocks->power_i[k] > GAUGE_MIN_POWER && cross->re < 0.0f) {
            row[GAUGE_COLUMN_Z_REAL_0 + k] = -cross->re / blocks->power_i[k];
            row[GAUGE_COLUMN_Z_IMAG_0 + k] = -cross->im / blocks->power_i[k];
            blocks->age_s[k] = 0.0f;
        }
        row[GAUGE_COLUMN_COHERENCE_0 + k] = coherence;
        row[GAUGE_COLUMN_Z_AGE_0 + k] = 1.0f - GAUGE_STALE_S / (GAUGE_STALE_S + blocks->age_s[k]);
    }
}

static inline void gauge_track_phasors(gauge_blocks *blocks, float *row)
{
    const int first = GAUGE_BLOCK_SAMPLES - GAUGE_PHASOR_SAMPLES;
    const float fresh = 1.0f - GAUGE_FORGETTING;
    float v[6], i[6];
    gauge_project(blocks->voltage + first, GAUGE_PHASOR_SAMPLES, gauge_taylor_rows, v);
    gauge_project(blocks->current + first, GAUGE_PHASOR_SAMPLES, gauge_taylor_rows, i);
    blocks->phasor_power = GAUGE_FORGETTING * blocks->phasor_power + fresh * (i[0] * i[0] + i[3] * i[3]);
    for (int k = 0; k < GAUGE_ORDERS; k++) {
        /* The first order's envelope is odd, so its real part comes from the odd row. */
        const float re = v[k == 1 ? 4 : k], im = v[k == 1 ? 1 : k + 3];
        gauge_complex *mean = &blocks->phasor[k];
        mean->re = GAUGE_FORGETTING * mean->re - fresh * (re * i[0] + im * i[3]);
        mean->im = GAUGE_FORGETTING * mean->im - fresh * (im * i[0] - re * i[3]);
        const float real = mean->re + (k == 0 ? GAUGE_MIN_POWER * gauge_typical_real[1] : 0.0f);
        const float inverse = 1.0f / (blocks->phasor_power + GAUGE_MIN_POWER);
        row[GAUGE_COLUMN_PHASOR_SIZE_0 + k] = sqrtf(gauge_square(real * inverse) + gauge_square(mean->im * inverse));
        row[GAUGE_COLUMN_PHASOR_ANGLE_0 + k] = atan2f(mean->im, real);
    }
}

static inline void gauge_blocks_push(gauge_blocks *blocks, float *row, gauge_pair sample)
{
    blocks->voltage[blocks->filled] = sample.voltage;
    blocks->current[blocks->filled] = sample.current;
    if (++blocks->filled < GAUGE_BLOCK_SAMPLES) return;
    gauge_track_impedance(blocks, row);
    gauge_track_phasors(blocks, row);
    blocks->filled -= GAUGE_HOP_SAMPLES;
    for (int n = 0; n < GAUGE_BLOCK_SAMPLES - GAUGE_HOP_SAMPLES; n++) {
        blocks->voltage[n] = blocks->voltage[n + GAUGE_HOP_SAMPLES];
        blocks->current[n] = blocks->current[n + GAUGE_HOP_SAMPLES];
    }
}
