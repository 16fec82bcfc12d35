/* ---- What must hold under any compiler and its flags. ---- */

/* SELDOM is compiled for size and keeps its stack frame apart from its caller's; OFTEN for speed, even in such a caller. */
#ifdef __GNUC__
#define GAUGE_SELDOM static __attribute__((cold, noinline, unused))
#define GAUGE_OFTEN static __attribute__((hot, noinline, unused))
#define GAUGE_ALWAYS static inline __attribute__((always_inline))
typedef uint32_t __attribute__((may_alias)) gauge_word;
#else
#define GAUGE_SELDOM static inline
#define GAUGE_OFTEN static inline
#define GAUGE_ALWAYS static inline
typedef unsigned char gauge_word;
#endif

/* Before an inner loop. Without an FPU, its arithmetic outweighs its counting, and flash is short. */
#if defined(__GNUC__) && !defined(__clang__) && __GNUC__ >= 8 && defined(__ARM_FP)
#define GAUGE_UNROLLED _Pragma("GCC unroll 12")
#define GAUGE_WHOLLY_UNROLLED _Pragma("GCC unroll 40")
#else
#define GAUGE_UNROLLED
#define GAUGE_WHOLLY_UNROLLED
#endif

/* Under -ffast-math a compiler assumes that no value is NaN or infinite. So inputs are told by their bits, and within
 * the gauge GAUGE_NO_SENSOR and GAUGE_HUGE stand in. The first may be passed wherever NAN may. */
typedef union {
    float value;
    uint32_t bits;
} gauge_float_bits;

/* The compiler cannot see through this, and so cannot regroup a sum whose rounding matters. */
GAUGE_ALWAYS float gauge_rounded(float value)
{
    volatile float stored = value;
    return stored;
}

GAUGE_ALWAYS uint32_t gauge_size_bits(float value)
{
    volatile gauge_float_bits stored;
    stored.value = value;
    return stored.bits & UINT32_C(0x7FFFFFFF);
}

GAUGE_ALWAYS int gauge_is_finite(float value) { return gauge_size_bits(value) < UINT32_C(0x7F800000); }

/* For limits from 0 up. Such floats are ordered like their bits, which a core without an FPU compares far sooner. */
GAUGE_ALWAYS int gauge_is_within(float value, float least, float most)
{
    const gauge_float_bits low = {least}, high = {most};
    volatile gauge_float_bits stored;
    stored.value = value;
    const uint32_t bits = stored.bits;
    return (bits << 1 ? bits : 0u) - low.bits <= high.bits - low.bits;
}

/* NaN becomes GAUGE_NO_SENSOR, and any other value that no sensor gives becomes GAUGE_HUGE. */
GAUGE_ALWAYS float gauge_tamed(float value)
{
    const gauge_float_bits huge = {GAUGE_HUGE}, none = {GAUGE_NO_SENSOR};
    const uint32_t size = gauge_size_bits(value);
    if (size < huge.bits) return value;
    return size > UINT32_C(0x7F800000) || size == none.bits ? GAUGE_NO_SENSOR : GAUGE_HUGE;
}

static inline float gauge_nan(void)
{
    volatile gauge_float_bits stored;
    stored.bits = UINT32_C(0x7FC00000);
    return stored.value;
}
