/* ---- Small arithmetic. ---- */

/* For what runs once a second. GCC and Clang compile it for size, and keep its stack frame apart from its caller's. */
#ifdef __GNUC__
#define GAUGE_SELDOM static __attribute__((cold, noinline, unused))
#else
#define GAUGE_SELDOM static inline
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

static inline void gauge_zero(void *memory, size_t bytes)
{
    unsigned char *byte = (unsigned char *)memory;
    while (bytes--) *byte++ = 0;
}
