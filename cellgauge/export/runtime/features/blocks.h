/* ---- Impedance and phasor features from sliding blocks of the grid. ---- */

typedef struct {
    float voltage[GAUGE_BLOCK_SAMPLES], current[GAUGE_BLOCK_SAMPLES];
    int filled;
    gauge_spectra spectra;
    gauge_phasors phasors;
} gauge_blocks;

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

static inline void gauge_blocks_start(gauge_blocks *blocks, gauge_row *row)
{
    gauge_zero(blocks, sizeof *blocks);
    for (int k = 0; k < GAUGE_BIN_COUNT; k++) {
        blocks->spectra.age_s[k] = INFINITY;
        row->z_real[k] = gauge_typical_real[k];
        row->z_imag[k] = gauge_typical_imag[k];
        row->z_age[k] = 1.0f;
    }
    row->phasor_size[0] = GAUGE_TYPICAL_RESISTANCE;
}

static inline void gauge_blocks_push(gauge_blocks *blocks, gauge_row *row, gauge_pair sample)
{
    const int first = GAUGE_BLOCK_SAMPLES - GAUGE_PHASOR_SAMPLES;
    float v[6], i[6];
    blocks->voltage[blocks->filled] = sample.voltage;
    blocks->current[blocks->filled] = sample.current;
    if (++blocks->filled < GAUGE_BLOCK_SAMPLES) return;
    gauge_project(blocks->voltage, GAUGE_BLOCK_SAMPLES, gauge_fourier_rows, v);
    gauge_project(blocks->current, GAUGE_BLOCK_SAMPLES, gauge_fourier_rows, i);
    gauge_track_impedance(&blocks->spectra, row, v, i);
    gauge_project(blocks->voltage + first, GAUGE_PHASOR_SAMPLES, gauge_taylor_rows, v);
    gauge_project(blocks->current + first, GAUGE_PHASOR_SAMPLES, gauge_taylor_rows, i);
    gauge_track_phasors(&blocks->phasors, row, v, i);
    blocks->filled -= GAUGE_HOP_SAMPLES;
    for (int n = 0; n < GAUGE_BLOCK_SAMPLES - GAUGE_HOP_SAMPLES; n++) {
        blocks->voltage[n] = blocks->voltage[n + GAUGE_HOP_SAMPLES];
        blocks->current[n] = blocks->current[n + GAUGE_HOP_SAMPLES];
    }
}
