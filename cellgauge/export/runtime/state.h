/* ---- State. The caller owns it; its fields are open to logging but are no stable interface. ---- */

/* Bits of what gauge_step returns. */
enum {
    GAUGE_OK = 0,
    GAUGE_BAD_TIME = 1,        /* dt_s was negative, absurd or NaN: the sample was skipped */
    GAUGE_BAD_VOLTAGE = 2,     /* impossible or NaN: the sample was skipped, its time kept */
    GAUGE_BAD_CURRENT = 4,     /* likewise */
    GAUGE_BAD_TEMPERATURE = 8, /* impossible: taken as no sensor */
    GAUGE_GAP = 16,            /* after a gap or a restore: the averages started again */
    GAUGE_PACK_SWAPPED = 32,   /* the voltage after it was another pack's: the filter started again */
    GAUGE_BAD_SAVE = 64,       /* gauge_restore was given damaged data, or another model's */
    GAUGE_OVERRUN = 128        /* the queue was full and lost samples; their time was kept */
};

/* A sum that keeps what float32 would round away. */
typedef struct {
    float value, carry;
} gauge_sum;

typedef struct {
    float voltage, current; /* per cell, and in C */
} gauge_pair;

typedef struct {
    float re, im;
} gauge_complex;

typedef struct {
    gauge_sum filled;    /* of the open interval */
    gauge_pair sum;      /* weighted departures from `grid` */
    gauge_pair grid;     /* the newest grid sample */
    gauge_pair last;     /* the newest raw sample */
    gauge_pair tick_sum; /* departures from the newest tick's means */
    int tick_count;
} gauge_resampler;

typedef struct {
    float voltage[GAUGE_BLOCK_SAMPLES], current[GAUGE_BLOCK_SAMPLES];
    int filled, count;
    float weight, power_v[GAUGE_BINS], power_i[GAUGE_BINS], age_s[GAUGE_BINS];
    gauge_complex cross[GAUGE_BINS], phasor[GAUGE_ORDERS];
    float phasor_power;
} gauge_blocks;

typedef struct {
    float charge, mean_v, mean_i, charge_charge, charge_v, charge_i;
} gauge_regression;

typedef struct {
    float row[GAUGE_COLUMNS];
    float ticks, temperatures;
    gauge_regression regression[GAUGE_SLOPES];
} gauge_features;

enum {
    GAUGE_X_SOC, GAUGE_X_OFFSET, GAUGE_X_GAIN, GAUGE_X_STRETCH, GAUGE_X_BIAS_V, GAUGE_X_SERIES, GAUGE_X_POLAR,
    GAUGE_X_RC_SLOW, GAUGE_X_RC_SLOWEST, GAUGE_X_ERROR_V, GAUGE_X_ERROR_L, GAUGE_X_BIAS_L, GAUGE_STATES
};

typedef struct {
    float x[GAUGE_STATES], p[GAUGE_STATES][GAUGE_STATES];
    float soc_carry, rc[GAUGE_RC_PAIRS], unknown[GAUGE_RC_PAIRS], strain;
    uint32_t started;
} gauge_filter;

/* What outlives a reboot. */
typedef struct {
    gauge_filter filter;
#ifdef GAUGE_WITH_HEALTH
    gauge_filter health;
#endif
    gauge_sum used; /* share of the rated capacity */
    float power, flown_s, reserve;
} gauge_lasting;

typedef struct {
    gauge_lasting lasting;
    gauge_resampler resampler;
    gauge_blocks blocks;
    gauge_features features;
    float skipped_s, off_s, excess;
    uint32_t running;
} gauge_state;

static inline float gauge_larger(float a, float b) { return a > b ? a : b; }

static inline float gauge_smaller(float a, float b) { return a < b ? a : b; }

/* NaN becomes `low`. */
static inline float gauge_clamp(float value, float low, float high)
{
    return value > low ? gauge_smaller(value, high) : low;
}

static inline float gauge_square(float value) { return value * value; }

static inline void gauge_add(float *value, float *carry, float step)
{
    const float corrected = step - *carry, total = *value + corrected;
    *carry = (total - *value) - corrected;
    *value = total;
}

static inline void gauge_zero(void *memory, size_t bytes)
{
    unsigned char *byte = (unsigned char *)memory;
    while (bytes--) *byte++ = 0;
}
