/* ---- Small arithmetic. ---- */

/* A trained gauge has had a current sensor, so it leaves out 3 KB of code for doing without, unless asked. */
#ifdef GAUGE_WITH_VOLTAGE_ONLY
#define GAUGE_CAN_SOUND 1
#else
#define GAUGE_CAN_SOUND (!GAUGE_IS_TRAINED)
#endif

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

GAUGE_ALWAYS float gauge_larger(float a, float b) { return a > b ? a : b; }

GAUGE_ALWAYS float gauge_smaller(float a, float b) { return a < b ? a : b; }

GAUGE_ALWAYS float gauge_square(float value) { return value * value; }

static inline void gauge_add(float *value, float *carry, float step)
{
    const float corrected = gauge_rounded(step - *carry), total = gauge_rounded(*value + corrected);
    *carry = gauge_rounded(total - *value) - corrected;
    *value = total;
}

/* Of a table whose last index is `last`, whatever the position. */
GAUGE_ALWAYS int gauge_index(float position, int last)
{
    const int index = (int)position;
    return index < 0 ? 0 : index < last ? index : last;
}

/* Of structs of 32-bit fields. Volatile, or the compiler calls the C library's far larger memset and memcpy. */
GAUGE_SELDOM void gauge_zero(void *memory, size_t bytes)
{
    for (size_t n = bytes / sizeof(gauge_word); n--;) ((volatile gauge_word *)memory)[n] = 0;
}

/* The target may overlap the source from below. */
GAUGE_OFTEN void gauge_copy(void *target, const void *source, size_t bytes)
{
    for (size_t n = 0; n != bytes / sizeof(gauge_word); n++) ((volatile gauge_word *)target)[n] = ((const gauge_word *)source)[n];
}
