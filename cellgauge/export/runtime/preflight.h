/* ---- The pre-flight check: it plays the tones, and measures their Taylor-Fourier phasors sample by sample. ---- */

/* If the model was trained on sweeps of a module, define this as the module's number of cells in series. */
#ifndef GAUGE_SWEPT_CELLS
#define GAUGE_SWEPT_CELLS 1
#endif

enum {
    GAUGE_CHECK_PASSED = 0,
    GAUGE_CHECK_UNFINISHED = 1,   /* the tones are still playing */
    GAUGE_CHECK_BAD_INPUT = 2,    /* too low a rate, a sample that was not finite, or a voltage that this pack cannot have */
    GAUGE_CHECK_INCOHERENT = 3,   /* noise, a loose contact, or no tones in the current */
    GAUGE_CHECK_OUT_OF_RANGE = 4, /* the impedance is unlike that of every training sweep */
    GAUGE_CHECK_PHASORS = 2 * GAUGE_TONES * GAUGE_ENVELOPES
};

typedef struct {
    float turns[GAUGE_TONES][2], steps[GAUGE_TONES][2]; /* each tone's cosine and sine: now, and of one sample */
    float first[2], sums[GAUGE_CHECK_PHASORS + GAUGE_DRIFTS][2]; /* of the voltage and of the current */
    int32_t sample, samples; /* of the window; negative while the cell settles */
    int is_bad;
} gauge_check;

/* Where `status` is not GAUGE_CHECK_PASSED there is no result, and all of `condition` is NAN. */
typedef struct {
    int status;
    gauge_condition condition;
    float coherence;                            /* of the least coherent tone */
    float real[GAUGE_TONES], imag[GAUGE_TONES]; /* the whole pack's impedance, in ohms */
    float voltage_v, current_a;                 /* one sample, from which a gauge can start */
} gauge_preflight;

/* Samples must come evenly at this rate, of GAUGE_CHECK_LEAST_RATE_HZ to 40 times that. The check takes GAUGE_CHECK_S. */
static inline void gauge_check_init(gauge_check *check, float rate_hz)
{
    check->is_bad = !gauge_is_within(rate_hz, GAUGE_CHECK_LEAST_RATE_HZ, 40.0f * GAUGE_CHECK_LEAST_RATE_HZ);
    if (check->is_bad) rate_hz = GAUGE_CHECK_LEAST_RATE_HZ;
    check->samples = (int32_t)(GAUGE_CHECK_WINDOW_S * rate_hz + 0.5f);
    check->sample = -(int32_t)(GAUGE_SETTLING_SHARE * (float)check->samples);
    for (int n = 0; n < GAUGE_TONES; n++) {
        /* Every phase is zero at the window's centre. */
        const float cycles = gauge_tone_hz[n] / rate_hz, start = cycles * ((float)check->sample + 0.5f * (float)(1 - check->samples));
        const float angle = 6.2831853f * (start - floorf(start));
        check->turns[n][0] = cosf(angle), check->turns[n][1] = sinf(angle);
        check->steps[n][0] = cosf(6.2831853f * cycles), check->steps[n][1] = sinf(6.2831853f * cycles);
    }
    for (int k = 0; k < GAUGE_CHECK_PHASORS + GAUGE_DRIFTS; k++) check->sums[k][0] = check->sums[k][1] = 0.0f;
    check->first[0] = check->first[1] = 0.0f;
}

static inline int gauge_check_is_done(const gauge_check *check) { return check->is_bad || check->sample >= check->samples; }

/* The test current to set now, from -1 to 1. Scale it, and add an offset if the load can only draw. */
static inline float gauge_check_tones(const gauge_check *check)
{
    float total = 0.0f;
    for (int n = 0; n < GAUGE_TONES; n++) total += check->turns[n][1];
    return gauge_check_is_done(check) ? 0.0f : gauge_tone_clip(total / (float)GAUGE_TONES, -1.0f, 1.0f);
}

static inline void gauge_check_add(float *sums, float weight, float v, float i) { sums[0] += weight * v, sums[1] += weight * i; }

/* Take the voltage and the current, measured at the same instant. Pass NAN for a reading at its converter's limit. */
static inline void gauge_check_step(gauge_check *check, float voltage_v, float current_a)
{
    if (gauge_check_is_done(check)) return;
    check->is_bad = !gauge_is_finite(voltage_v) || !gauge_is_finite(current_a);
    if (check->sample == 0) check->first[0] = voltage_v, check->first[1] = current_a;
    if (check->sample >= 0) {
        const float v = gauge_rounded(voltage_v - check->first[0]), i = gauge_rounded(current_a - check->first[1]);
        const float u = (float)(2 * check->sample + 1 - check->samples) / (float)check->samples;
        const float legendre[GAUGE_DRIFTS] = {1.0f, u, 1.5f * u * u - 0.5f, (2.5f * u * u - 1.5f) * u};
        const float envelopes[GAUGE_ENVELOPES] = {1.0f, 1.7320508f * legendre[1], 2.2360680f * legendre[2]};
        for (int k = 0; k < GAUGE_DRIFTS; k++) gauge_check_add(check->sums[GAUGE_CHECK_PHASORS + k], legendre[k], v, i);
        for (int n = 0; n < GAUGE_TONES; n++) {
            for (int k = 0; k < GAUGE_ENVELOPES; k++) {
                gauge_check_add(check->sums[2 * (GAUGE_ENVELOPES * n + k)], envelopes[k] * check->turns[n][0], v, i);
                gauge_check_add(check->sums[2 * (GAUGE_ENVELOPES * n + k) + 1], -envelopes[k] * check->turns[n][1], v, i);
            }
        }
    }
    for (int n = 0; n < GAUGE_TONES; n++) {
        float *turn = check->turns[n];
        const float *step = check->steps[n], cosine = turn[0] * step[0] - turn[1] * step[1], sine = turn[1] * step[0] + turn[0] * step[1];
        const float unit = 1.5f - 0.5f * (cosine * cosine + sine * sine); /* rounding must not let it grow */
        turn[0] = unit * cosine, turn[1] = unit * sine;
    }
    check->sample++;
}

static inline float gauge_check_part(const gauge_check *check, int row, int signal)
{
    float total = 0.0f;
    for (int k = 0; k < GAUGE_CHECK_PHASORS + GAUGE_DRIFTS; k++) total += gauge_check_rows[row][k] * check->sums[k][signal];
    return total / (float)check->samples;
}

/* The pack is `series` by `parallel` of what was swept in training. */
static inline gauge_preflight gauge_check_result(const gauge_check *check, int series, int parallel)
{
    gauge_preflight result = {GAUGE_CHECK_BAD_INPUT, gauge_unknown_condition(), 0.0f, {0.0f}, {0.0f}, check->first[0], check->first[1]};
    float real[GAUGE_TONES], imag[GAUGE_TONES];
    if (!gauge_check_is_done(check)) result.status = GAUGE_CHECK_UNFINISHED;
    if (!gauge_check_is_done(check) || check->is_bad || series < 1 || parallel < 1) return result;
    const float cell_v = result.voltage_v / (float)(series * GAUGE_SWEPT_CELLS);
    const int is_swept_module = series == 1 && result.voltage_v >= GAUGE_LOWEST_MODULE_V;
    if (!is_swept_module && !gauge_is_within(cell_v, GAUGE_LOWEST_CHECKED_V, GAUGE_HIGHEST_CHECKED_V)) return result;
    result.coherence = 1.0f;
    for (int n = 0; n < GAUGE_TONES; n++) {
        float cross_re = 0.0f, cross_im = 0.0f, power_v = 1e-18f, power_i = 1e-18f;
        for (int row = 2 * GAUGE_ENVELOPES * n; row < 2 * GAUGE_ENVELOPES * (n + 1); row += 2) {
            const float v_re = gauge_check_part(check, row, 0), v_im = gauge_check_part(check, row + 1, 0);
            const float i_re = gauge_check_part(check, row, 1), i_im = gauge_check_part(check, row + 1, 1);
            cross_re += v_re * i_re + v_im * i_im, cross_im += v_im * i_re - v_re * i_im;
            power_v += v_re * v_re + v_im * v_im, power_i += i_re * i_re + i_im * i_im;
        }
        const float coherence = (cross_re * cross_re + cross_im * cross_im) / (power_v * power_i);
        result.coherence = gauge_is_finite(coherence) ? gauge_tone_clip(coherence, 0.0f, result.coherence) : 0.0f;
        result.real[n] = -cross_re / power_i, result.imag[n] = -cross_im / power_i;
        real[n] = result.real[n] * (float)parallel / (float)series, imag[n] = result.imag[n] * (float)parallel / (float)series;
    }
    const gauge_condition found = gauge_condition_of(real, imag);
    if (result.coherence < GAUGE_LEAST_COHERENCE) result.status = GAUGE_CHECK_INCOHERENT;
    else if (found.out_of_range) result.status = GAUGE_CHECK_OUT_OF_RANGE;
    else result.status = GAUGE_CHECK_PASSED, result.condition = found;
    return result;
}
