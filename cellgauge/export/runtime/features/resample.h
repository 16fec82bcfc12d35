/* ---- Uneven samples to a uniform grid. A sample stands for the time since the one before it. ---- */

/* Sums hold departures from the last result, so float32 loses nothing to a large, steady value. */
typedef struct {
    gauge_sum filled; /* of the open interval */
    gauge_pair sum;   /* weighted departures from `grid` */
    gauge_pair grid;  /* the newest grid sample */
    gauge_pair last;  /* the newest raw sample */
} gauge_resampler;

/* What is left of a raw sample. */
typedef struct {
    float intervals;
    gauge_pair value;
} gauge_span;

static inline float gauge_held(float step, float value, float before)
{
    return step > GAUGE_LONG_STEP ? (value + before) / 2.0f : value;
}

/* How many a span closes, from the start of one. */
static inline int32_t gauge_whole_intervals(float span) { return (int32_t)span + (span - (float)(int32_t)span >= GAUGE_CLOSED_AT); }

static inline void gauge_resample_start(gauge_resampler *r, gauge_pair sample)
{
    gauge_zero(r, sizeof *r);
    r->grid = r->last = sample;
}

static inline gauge_span gauge_resample_push(gauge_resampler *r, float dt_s, gauge_pair sample)
{
    const float step = dt_s * GAUGE_RATE_HZ;
    const gauge_span span = {
        step, {gauge_held(step, sample.voltage, r->last.voltage), gauge_held(step, sample.current, r->last.current)}};
    r->last = sample;
    return span;
}

/* Closes the next interval and gives the grid's `change`, or returns 0 once the span is used up. */
static inline int gauge_resample(gauge_resampler *r, gauge_span *span, gauge_pair *change)
{
    const int closes = r->filled.value + span->intervals >= GAUGE_CLOSED_AT;
    const float taken = closes ? 1.0f - r->filled.value : span->intervals;
    r->sum.voltage += taken * (span->value.voltage - r->grid.voltage);
    r->sum.current += taken * (span->value.current - r->grid.current);
    if (!closes) {
        gauge_add(&r->filled, taken);
        return 0;
    }
    span->intervals -= taken;
    *change = r->sum;
    r->grid.voltage += change->voltage;
    r->grid.current += change->current;
    r->filled.value = r->filled.carry = r->sum.voltage = r->sum.current = 0.0f;
    return 1;
}

static inline float gauge_delayed(float value, float change, float samples)
{
    return samples > 0.0f ? value - samples * change : value;
}
