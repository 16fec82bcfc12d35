/* ---- The charge that is left before the cut-off: what was expected of this pack, weighed by what its knee shows. ---- */

typedef struct {
    float below[GAUGE_LEFT_BINS + 1], weights[GAUGE_LEFT_BINS];
} gauge_belief;

typedef struct {
    float median, low_scale, high_scale;
} gauge_prior;

typedef struct {
    float depth, reach, doubt, rate, rate_std;
} gauge_evidence;

static inline gauge_prior gauge_prior_of(const gauge_evidence *seen, float strength, float weak_scale, float strong_scale)
{
    gauge_prior prior;
    prior.median = strength * seen->reach - seen->depth;
    prior.low_scale = sqrtf(gauge_square(weak_scale * seen->reach) + gauge_square(seen->doubt));
    prior.high_scale = sqrtf(gauge_square(strong_scale * seen->reach) + gauge_square(seen->doubt));
    return prior;
}

/* The prior's distribution function; less 1 once the pack is past its median, which spares float32 the tail. */
static inline float gauge_share_below(const gauge_prior *prior, float left)
{
    const float away = left - prior->median, scale = away < 0.0f ? prior->low_scale : prior->high_scale;
    const float root = sqrtf(2.0f * scale * scale + away * away), tail = scale * scale / (root * (root + fabsf(away)));
    return away < 0.0f ? tail : (prior->median > 0.0f ? 1.0f : 0.0f) - tail;
}

/* The inverse of gauge_share_below. */
static inline float gauge_left_at(const gauge_prior *prior, float share)
{
    const float below = prior->median > 0.0f ? share : 1.0f + share, above = prior->median > 0.0f ? 1.0f - share : -share;
    const float scale = below < above ? prior->low_scale : prior->high_scale;
    return prior->median + scale * (below - above) / sqrtf(gauge_larger(2.0f * below * above, GAUGE_LEAST_MASS));
}

/* Fills the belief, and returns its total weight. */
static inline float gauge_weigh(gauge_belief *belief, const gauge_prior *prior, const gauge_evidence *seen)
{
    const float rate = gauge_larger(seen->rate, GAUGE_LEAST_RATE_SHARE * GAUGE_PLATEAU);
    const float variance = gauge_square(GAUGE_RATE_SCATTER) + gauge_square(seen->rate_std / gauge_larger(rate, GAUGE_PLATEAU));
    const float log_rate = logf(rate), sharpness = seen->rate_std > 0.0f ? 1.0f / (GAUGE_RATE_DEGREES * variance) : 0.0f;
    const float rare = gauge_square(gauge_square(GAUGE_RARE_STRENGTH * seen->reach));
    float total = 0.0f;
    for (int k = 0; k <= GAUGE_LEFT_BINS; k++) belief->below[k] = gauge_share_below(prior, gauge_left_edges[k]);
    for (int k = 0; k < GAUGE_LEFT_BINS; k++) {
        const float tail = 1.0f / (1.0f + sharpness * gauge_square(log_rate - gauge_log_rates[k]));
        const float held = gauge_square(gauge_square(seen->depth + gauge_left_edges[k + 1]));
        const float mass = gauge_larger(belief->below[k + 1] - belief->below[k], 0.0f);
        belief->weights[k] = mass * held / (held + rare) * gauge_square(gauge_square(tail * tail)) + GAUGE_LEAST_MASS;
        total += belief->weights[k];
    }
    return total;
}

/* The charge left, below which the belief has this much weight. */
static inline float gauge_quantile(const gauge_belief *belief, const gauge_prior *prior, float weight)
{
    int k = 0;
    while (k < GAUGE_LEFT_BINS - 1 && weight > belief->weights[k]) weight -= belief->weights[k++];
    const float share = belief->below[k] + gauge_smaller(weight / belief->weights[k], 1.0f) * (belief->below[k + 1] - belief->below[k]);
    return gauge_clamp(gauge_left_at(prior, share), gauge_left_edges[k], gauge_left_edges[k + 1]);
}
