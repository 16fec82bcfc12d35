/* ---- What the sample front end works with. ---- */

/* A trained gauge has had a current sensor, so it leaves out 3 KB of code for doing without, unless asked. */
#ifdef GAUGE_WITH_VOLTAGE_ONLY
#define GAUGE_HAS_VOLTAGE_ONLY 1
#else
#define GAUGE_HAS_VOLTAGE_ONLY (!GAUGE_IS_TRAINED)
#endif

typedef struct {
    float voltage, current; /* per cell, and in C */
} gauge_pair;

typedef struct {
    float re, im;
} gauge_complex;

static inline void gauge_add(gauge_sum *sum, float step) { *sum = gauge_compensated_sum(sum->value, sum->carry, step); }
