/* ---- Small arithmetic. ---- */

/* For what runs once a block or a second. GCC and Clang compile it for size, and keep its stack frame apart from its caller's. */
#ifdef __GNUC__
#define GAUGE_SELDOM static __attribute__((cold, noinline, unused))
#else
#define GAUGE_SELDOM static inline
#endif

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

static inline float gauge_larger(float a, float b) { return a > b ? a : b; }

static inline float gauge_smaller(float a, float b) { return a < b ? a : b; }

static inline float gauge_square(float value) { return value * value; }

static inline void gauge_add(float *value, float *carry, float step)
{
    const float corrected = step - *carry, total = *value + corrected;
    *carry = (total - *value) - corrected;
    *value = total;
}

/* Volatile, or the compiler calls the C library's far larger memset and memcpy. */
GAUGE_SELDOM void gauge_zero(void *memory, size_t bytes)
{
    volatile unsigned char *byte = (volatile unsigned char *)memory;
    while (bytes--) *byte++ = 0;
}

static inline void gauge_copy(void *target, const void *source, size_t bytes)
{
    while (bytes--) ((volatile unsigned char *)target)[bytes] = ((const unsigned char *)source)[bytes];
}
