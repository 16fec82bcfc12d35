/* ---- SoC from one impedance sweep, measured at gauge_frequency_hz. ---- */

typedef struct {
    float soc, soc_std; /* NAN if the sweep holds a value that is not finite */
    int out_of_range;   /* unlike every training sweep */
} gauge_answer;

/* Adds one feature to the regressor's inputs, and counts it if it lies outside the training range. */
static inline void gauge_take_feature(int index, float value, float *inputs, int *outside)
{
    *outside += value < gauge_feature_low[index] || value > gauge_feature_high[index];
    for (int k = 0; k < GAUGE_INPUTS; k++) inputs[k] += (value - gauge_centre[index]) * gauge_projection[index][k];
}

static inline float gauge_fraction(float value) { return value > 0.0f ? (value < 1.0f ? value : 1.0f) : 0.0f; }

/* In ohms; the imaginary part is negative when capacitive. */
static inline gauge_answer gauge_sweep(const float real[GAUGE_POINTS], const float imag[GAUGE_POINTS])
{
    gauge_answer answer = {gauge_nan(), gauge_nan(), 1};
    int outside = 0;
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
