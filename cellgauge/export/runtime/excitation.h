/* ---- Test currents for active measurement. Each call gives the next sample, between -1 and 1. ---- */
#ifdef GAUGE_WITH_EXCITATION

/* A 63-chip maximal-length sequence through two low-pass poles. It repeats exactly every period. */
typedef struct {
    uint32_t bits, phase, period_samples;
    float gain, first, second;
} gauge_prbs;

/* `period_samples` is 63 or more; the first null of the spectrum lies at 63 / period. */
static inline void gauge_prbs_init(gauge_prbs *prbs, uint32_t period_samples, float rate_hz, float cutoff_hz)
{
    prbs->bits = 0x3Fu;
    prbs->phase = 0u;
    prbs->period_samples = period_samples < 63u ? 63u : period_samples;
    prbs->gain = 1.0f - expf(-6.2831853f * cutoff_hz / rate_hz);
    prbs->first = prbs->second = 0.0f;
}

static inline float gauge_prbs_next(gauge_prbs *prbs)
{
    prbs->first += prbs->gain * ((prbs->bits & 1u ? 1.0f : -1.0f) - prbs->first);
    prbs->second += prbs->gain * (prbs->first - prbs->second);
    prbs->phase += 63u;
    if (prbs->phase >= prbs->period_samples) {
        prbs->phase -= prbs->period_samples;
        prbs->bits = (prbs->bits >> 1) | (((prbs->bits ^ (prbs->bits >> 5)) & 1u) << 5);
    }
    return prbs->second;
}

/* Direct digital synthesis: an integer phase never drifts. */
typedef struct {
    uint32_t phase, step;
} gauge_sine;

static inline void gauge_sine_init(gauge_sine *sine, float rate_hz, float frequency_hz)
{
    const float cycles = frequency_hz / rate_hz;
    sine->phase = 0u;
    sine->step = cycles > 0.0f && cycles <= 0.5f ? (uint32_t)(cycles * 4294967296.0f) : 0u;
}

static inline float gauge_sine_next(gauge_sine *sine)
{
    const float value = sinf((float)sine->phase * (6.2831853f / 4294967296.0f));
    sine->phase += sine->step;
    return value;
}
#endif
