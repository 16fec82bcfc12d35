/* ---- What one impedance sweep tells, measured at gauge_frequency_hz. ---- */

typedef struct {
    float soc, soc_std; /* NAN if the sweep holds a value that is not finite */
    int out_of_range;   /* unlike every training sweep */
#if GAUGE_HAS_TONES
    float temperature_c, temperature_std_k, soh, soh_std; /* what was not learned is NAN */
#endif
} gauge_answer;

#if GAUGE_HAS_SPECTRUM
/* Adds one feature to the regressor's inputs, and counts it if it lies outside the training range. */
static inline void gauge_take_feature(int index, float value, float *inputs, int *outside)
{
    *outside += value < gauge_feature_low[index] || value > gauge_feature_high[index];
    for (int k = 0; k < GAUGE_INPUTS; k++) inputs[k] += (value - gauge_centre[index]) * gauge_projection[index][k];
}

static inline float gauge_fraction(float value) { return value > 0.0f ? (value < 1.0f ? value : 1.0f) : 0.0f; }

static inline gauge_answer gauge_with_soc(gauge_answer answer, const float *real, const float *imag)
{
    int outside = 0;
    answer.soc = answer.soc_std = gauge_nan(), answer.out_of_range = 1;
    for (int n = 0; n < GAUGE_POINTS; n++) {
        if (!gauge_is_finite(real[n]) || !gauge_is_finite(imag[n])) return answer;
    }
#if GAUGE_BY_POINTS
    /* Each point votes (Bota). */
    float mean = 0.0f, squares = 0.0f;
    for (int n = 0; n < GAUGE_POINTS; n++) {
        float inputs[GAUGE_INPUTS] = {0.0f};
        gauge_take_feature(0, real[n], inputs, &outside);
        gauge_take_feature(1, -imag[n], inputs, &outside);
        const float vote = gauge_fraction(gauge_predict(inputs)), departure = vote - mean;
        mean += departure / (float)(n + 1);
        squares += departure * (vote - mean);
    }
    answer.soc = mean;
    answer.soc_std = sqrtf(squares / (float)GAUGE_POINTS);
    answer.out_of_range = (float)outside > GAUGE_OUTSIDE_SHARE * (float)(2 * GAUGE_POINTS);
#else
    float inputs[GAUGE_INPUTS] = {0.0f}, size = GAUGE_LEAST_SIZE_OHM;
    for (int n = 0; n < GAUGE_POINTS; n++) size += hypotf(real[n] - real[GAUGE_REFERENCE], imag[n]) / (float)GAUGE_POINTS;
    for (int n = 0; n < 2 * GAUGE_POINTS; n++) {
        const float part = n < GAUGE_POINTS ? real[n] - real[GAUGE_REFERENCE] : imag[n - GAUGE_POINTS];
        gauge_take_feature(n, part / size, inputs, &outside);
        gauge_take_feature(2 * GAUGE_POINTS + n, asinhf(part / GAUGE_SCALE_OHM), inputs, &outside);
    }
    gauge_take_feature(4 * GAUGE_POINTS, logf(size), inputs, &outside);
    answer.soc = gauge_fraction(gauge_predict(inputs));
    const float position = answer.soc * (float)(GAUGE_ERROR_POINTS - 1);
    const int k = answer.soc < 1.0f ? (int)position : GAUGE_ERROR_POINTS - 2;
    answer.soc_std = gauge_error_std[k] + (position - (float)k) * (gauge_error_std[k + 1] - gauge_error_std[k]);
    answer.out_of_range = (float)outside > GAUGE_OUTSIDE_SHARE * (float)(4 * GAUGE_POINTS + 1);
#endif
    if (answer.out_of_range && answer.soc_std < GAUGE_OUTSIDE_STD) answer.soc_std = GAUGE_OUTSIDE_STD;
    return answer;
}
#endif

/* In ohms; the imaginary part is negative when capacitive. */
static inline gauge_answer gauge_sweep(const float real[GAUGE_POINTS], const float imag[GAUGE_POINTS])
{
#if GAUGE_HAS_TONES
    float tones[2][GAUGE_TONES];
    for (int n = 0; n < GAUGE_TONES; n++) tones[0][n] = real[gauge_tone_points[n]], tones[1][n] = imag[gauge_tone_points[n]];
    const gauge_condition found = gauge_condition_of(tones[0], tones[1]);
    gauge_answer answer = {found.soc, found.soc_std, found.out_of_range, found.temperature_c, found.temperature_std_k, found.soh, found.soh_std};
#else
    gauge_answer answer = {0.0f, 0.0f, 0};
#endif
#if GAUGE_HAS_SPECTRUM
    const int has_odd_tones = answer.out_of_range;
    answer = gauge_with_soc(answer, real, imag);
    answer.out_of_range |= has_odd_tones;
#endif
    return answer;
}
