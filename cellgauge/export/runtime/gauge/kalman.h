/* ---- The filter's state, and the two things that any Kalman filter does with one. ---- */

typedef struct {
    float x[GAUGE_STATES], p[GAUGE_STATES][GAUGE_STATES];
    float carry; /* what float32 has rounded away from the first state */
    float rc_current_c[GAUGE_RC_PAIRS], rc_unknown[GAUGE_RC_PAIRS], strain, idle, age_s, muted_s;
    uint32_t started;
} gauge_filter;

/* The first three arguments of the functions below, for a filter of any size up to GAUGE_STATES. */
#define GAUGE_KALMAN(filter) (filter)->x, (float *)&(filter)->p, (int)(sizeof (filter)->x / sizeof(float))

static inline void gauge_clear(float *x, float *p, int states)
{
    for (int a = 0; a < states; a++) x[a] = 0.0f;
    for (int a = 0; a < states * states; a++) p[a] = 0.0f;
}

/* `h` is a reading's sensitivity to each state. */
static inline void gauge_begin_reading(float *h)
{
    for (int a = 0; a < GAUGE_STATES; a++) h[a] = 0.0f;
}

/* x += K y and P -= K h P, with K = P h' / (h P h' + variance).
 * An innovation beyond `most_variances` is taken as noisier, not as news. */
GAUGE_OFTEN void gauge_update(float *x, float *p, int states, float *carry, const float *h, float innovation, float variance,
                              float most_variances)
{
    float ph[GAUGE_STATES];
    for (int a = 0; a < states; a++) ph[a] = p[a] * h[0];
    for (int b = 1; b < states; b++) { /* P is symmetric, and most readings depend on few states */
        const float *row = p + b * states, weight = h[b];
        for (int a = 0; a < (weight != 0.0f ? states : 0); a++) ph[a] += row[a] * weight;
    }
    for (int a = 0; a < states; a++) variance += h[a] * ph[a];
    const float inverse = 1.0f / gauge_larger(variance, innovation * innovation / most_variances + GAUGE_TINY);
    for (int a = 0; a < states; a++) {
        const float gain = ph[a] * inverse;
        float *across = p + a * states;
        if (a == 0) gauge_add(x, carry, gain * innovation);
        else x[a] += gain * innovation;
        for (int b = a, down = a * states + a; b < states; b++, down += states) p[down] = across[b] -= gain * ph[b];
    }
}

/* One state keeps this share of itself, and its variance tends to `steady_variance`. */
GAUGE_OFTEN void gauge_decay(float *x, float *p, int states, int index, float kept, float steady_variance)
{
    float *row = p + index * states;
    x[index] *= kept;
    for (int b = 0; b < states; b++) p[b * states + index] = row[b] *= kept;
    row[index] = row[index] * kept + steady_variance * (1.0f - kept) * (1.0f + kept);
}
