/* ---- The filter's state, and the two things that any Kalman filter does with one. ---- */

typedef struct {
    float x[GAUGE_STATES], p[GAUGE_STATES][GAUGE_STATES];
    float soc_carry; /* what float32 has rounded away from the SoC */
    float rc_current_c[GAUGE_RC_PAIRS], rc_unknown[GAUGE_RC_PAIRS], strain;
    uint32_t started;
} gauge_filter;

/* `h` is a reading's sensitivity to each state. */
static inline void gauge_begin_reading(float *h)
{
    for (int a = 0; a < GAUGE_STATES; a++) h[a] = 0.0f;
}

/* x += K y and P -= K h P, with K = P h' / (h P h' + variance). */
static inline void gauge_update(gauge_filter *state, const float *h, float innovation, float variance)
{
    float ph[GAUGE_STATES];
    for (int a = 0; a < GAUGE_STATES; a++) {
        ph[a] = 0.0f;
        for (int b = 0; b < GAUGE_STATES; b++) ph[a] += state->p[a][b] * h[b];
        variance += h[a] * ph[a];
    }
    const float inverse = 1.0f / gauge_larger(variance, innovation * innovation / GAUGE_OUTLIER_VARIANCES + GAUGE_TINY);
    for (int a = 0; a < GAUGE_STATES; a++) {
        const float gain = ph[a] * inverse;
        if (a == GAUGE_SOC) gauge_add(&state->x[a], &state->soc_carry, gain * innovation);
        else state->x[a] += gain * innovation;
        for (int b = a; b < GAUGE_STATES; b++) state->p[b][a] = state->p[a][b] -= gain * ph[b];
    }
}

/* One state keeps this share of itself, and its variance tends to `steady_variance`. */
static inline void gauge_decay(gauge_filter *state, int index, float kept, float steady_variance)
{
    state->x[index] *= kept;
    for (int b = 0; b < GAUGE_STATES; b++) state->p[b][index] = state->p[index][b] *= kept;
    state->p[index][index] = state->p[index][index] * kept + steady_variance * (1.0f - kept) * (1.0f + kept);
}
