/* ---- The learned model: y = sum_r w_r(z) (a_r . z + b_r), with z the standardised, clipped input. ---- */

#if GAUGE_IS_ANFIS
/* Minus the logarithm of a rule's strength. */
static inline float gauge_rule_distance(int rule, const float *z)
{
    float total = 0.0f;
    GAUGE_UNROLLED
    for (int k = 0; k < GAUGE_PREMISES; k++) {
        const float distance = (z[k] - gauge_centres[rule][k]) * gauge_sharpness[rule][k];
        total += distance * distance;
    }
    return total;
}
#else
static inline float gauge_monomial(int term, const float *z)
{
    float product = 1.0f;
    for (int k = 0; k < GAUGE_PREMISES; k++) {
        for (int power = 0; power < gauge_powers[term][k]; power++) product *= z[k];
    }
    return product;
}
#endif

/* The regression alone, on the inputs that the ONNX graph takes. */
GAUGE_SELDOM float gauge_predict(const float inputs[GAUGE_INPUTS])
{
    float z[GAUGE_INPUTS], total = 0.0f;
    for (int k = 0; k < GAUGE_INPUTS; k++) {
        const gauge_scale *input = &gauge_scaling[k];
        const float scaled = (gauge_rounded(inputs[k] - input->mean) - input->mean_rest) * input->per_std;
        z[k] = scaled > input->low ? (scaled < input->high ? scaled : input->high) : input->low;
    }
#if GAUGE_IS_ANFIS
    /* Strengths are taken relative to the strongest, so they never all underflow. */
    float distances[GAUGE_TERMS], nearest = GAUGE_HUGE, strengths = 0.0f;
    for (int rule = 0; rule < GAUGE_TERMS; rule++) {
        distances[rule] = gauge_rule_distance(rule, z);
        if (distances[rule] < nearest) nearest = distances[rule];
    }
#endif
    for (int term = 0; term < GAUGE_TERMS; term++) {
#if GAUGE_IS_ANFIS
        const float log_weight = nearest - distances[term];
        if (log_weight < -18.0f) continue; /* too weak to show in float32 */
        const float weight = gauge_exp(log_weight);
        strengths += weight;
#else
        const float weight = gauge_monomial(term, z);
#endif
        float linear = gauge_coefficients[term][GAUGE_INPUTS];
        GAUGE_WHOLLY_UNROLLED
        for (int k = 0; k < GAUGE_INPUTS; k++) linear += gauge_coefficients[term][k] * z[k];
        total += weight * linear;
    }
#if GAUGE_IS_ANFIS
    total /= strengths;
#endif
    return total;
}
