/* ---- Temperature, health and SoC from the impedance at gauge_tone_hz. ---- */

typedef struct {
    float temperature_c, temperature_std_k, soh, soh_std, soc, soc_std; /* NAN where there is no answer */
    int out_of_range;                                                   /* unlike every training sweep */
} gauge_condition;

static inline gauge_condition gauge_unknown_condition(void)
{
    const float unknown = gauge_nan();
    const gauge_condition none = {unknown, unknown, unknown, unknown, unknown, unknown, 1};
    return none;
}

static inline float gauge_tone_clip(float value, float low, float high) { return value > low ? (value < high ? value : high) : low; }

/* Of a polynomial, the term's monomial. Of an ANFIS, the logarithm of the rule's strength. */
static inline float gauge_tone_premise(int term, int is_anfis, const float *z)
{
    float value = is_anfis ? 0.0f : 1.0f;
    for (int k = 0; k < 2 * GAUGE_TONES; k++) {
        const float distance = (z[k] - gauge_tone_premises[term][k]) * gauge_tone_sharpness[term][k];
        value -= distance * distance;
        for (int power = is_anfis ? 0 : (int)gauge_tone_premises[term][k]; power > 0; power--) value *= z[k];
    }
    return value;
}

/* One member of an ensemble: y = sum_r w_r(z) (a_r . z + b_r), with z the standardised, clipped features. */
static inline float gauge_tone_member(int member, const float *features)
{
    const int first = gauge_tone_first_terms[member], stop = gauge_tone_first_terms[member + 1], is_anfis = gauge_tone_is_anfis[member];
    float z[2 * GAUGE_TONES], strongest = -GAUGE_HUGE, total = 0.0f, weights = 0.0f;
    for (int k = 0; k < 2 * GAUGE_TONES; k++) {
        const float *scaling = gauge_tone_scaling[member][k];
        z[k] = gauge_tone_clip((features[k] - scaling[0]) * scaling[1], scaling[2], scaling[3]);
    }
    for (int term = first; term < stop; term++) strongest = gauge_tone_clip(gauge_tone_premise(term, is_anfis, z), strongest, GAUGE_HUGE);
    for (int term = first; term < stop; term++) {
        const float premise = gauge_tone_premise(term, is_anfis, z), weight = is_anfis ? gauge_exp(premise - strongest) : premise;
        float linear = gauge_tone_coefficients[term][2 * GAUGE_TONES];
        for (int k = 0; k < 2 * GAUGE_TONES; k++) linear += gauge_tone_coefficients[term][k] * z[k];
        total += weight * linear, weights += weight;
    }
    return is_anfis ? total / weights : total;
}

/* The quantities are numbered as in gauge_condition. One that was not learned is left alone. */
static inline void gauge_tone_answer(int quantity, const float *features, int out_of_range, float *value, float *std)
{
    const int first = gauge_tone_first_members[quantity], stop = gauge_tone_first_members[quantity + 1];
    const float *range = gauge_tone_ranges[quantity], *errors = gauge_tone_error_std[quantity];
    float share = 0.0f;
    if (first == stop) return;
    for (int member = first; member < stop; member++) share += gauge_tone_member(member, features) / (float)(stop - first);
    share = gauge_tone_clip(share, 0.0f, 1.0f);
    const float position = share * (float)(GAUGE_TONE_ERROR_POINTS - 1);
    const int k = (int)gauge_tone_clip(position, 0.0f, (float)(GAUGE_TONE_ERROR_POINTS - 2));
    *value = range[0] + share * (range[1] - range[0]);
    *std = gauge_tone_clip(errors[k] + (position - (float)k) * (errors[k + 1] - errors[k]), out_of_range ? range[2] : 0.0f, GAUGE_HUGE);
}

/* In ohms, of what was swept in training; the imaginary part is negative when capacitive. */
static inline gauge_condition gauge_condition_of(const float real[GAUGE_TONES], const float imag[GAUGE_TONES])
{
    gauge_condition found = gauge_unknown_condition();
    float features[2 * GAUGE_TONES];
    int is_outside = 0;
    for (int n = 0; n < GAUGE_TONES; n++) {
        if (!gauge_is_finite(real[n]) || !gauge_is_finite(imag[n])) return found;
        if (n > 0) features[n - 1] = real[n - 1] - real[n];
        features[GAUGE_TONES - 1 + n] = imag[n];
    }
    features[2 * GAUGE_TONES - 1] = real[GAUGE_TONES - 1];
    for (int k = 0; k < 2 * GAUGE_TONES; k++) {
        features[k] = asinhf(features[k] / GAUGE_TONE_SCALE_OHM);
        is_outside |= features[k] < gauge_tone_feature_low[k] || features[k] > gauge_tone_feature_high[k];
    }
    found.out_of_range = is_outside;
    gauge_tone_answer(0, features, is_outside, &found.temperature_c, &found.temperature_std_k);
    gauge_tone_answer(1, features, is_outside, &found.soh, &found.soh_std);
    gauge_tone_answer(2, features, is_outside, &found.soc, &found.soc_std);
    return found;
}
