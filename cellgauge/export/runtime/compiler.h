/* ---- Helpers that behave alike under every compiler and its flags. ---- */

/* These marks stand before a function's type. They decide its size, stack and speed, and never its result.
 * FOR_SIZE compiles a function for size, and keeps its stack frame apart from its caller's.
 * FOR_SPEED compiles a function for speed, even if its caller is compiled for size. */
#ifdef __GNUC__
#define GAUGE_IMPL_FOR_SIZE static __attribute__((cold, noinline, unused))
#define GAUGE_IMPL_FOR_SPEED static __attribute__((hot, noinline, unused))
#define GAUGE_IMPL_INLINE static inline __attribute__((always_inline))
typedef uint32_t __attribute__((may_alias)) gauge_impl_word;
#else
#define GAUGE_IMPL_FOR_SIZE static inline
#define GAUGE_IMPL_FOR_SPEED static inline
#define GAUGE_IMPL_INLINE static inline
typedef unsigned char gauge_impl_word;
#endif

/* This mark stands before a short function that is called from many places. A call of it takes less flash on a core
 * without an FPU, for which the small build is meant. */
#if GAUGE_IS_SMALL
#define GAUGE_IMPL_SHORT GAUGE_IMPL_FOR_SIZE
#else
#define GAUGE_IMPL_SHORT GAUGE_IMPL_INLINE
#endif

/* These marks stand before an inner loop, and unroll it on a core with an FPU. Without an FPU, the loop's arithmetic
 * costs far more than its counting, so unrolling would only waste flash. */
#if defined(__GNUC__) && !defined(__clang__) && __GNUC__ >= 8 && defined(__ARM_FP)
#define GAUGE_IMPL_UNROLLED _Pragma("GCC unroll 12")
#define GAUGE_IMPL_WHOLLY_UNROLLED _Pragma("GCC unroll 40")
#else
#define GAUGE_IMPL_UNROLLED
#define GAUGE_IMPL_WHOLLY_UNROLLED
#endif

/* Under -ffast-math, a compiler assumes that no value is NaN or infinite. So inputs are classified by their bits, and
 * inside the gauge the finite values NO_SENSOR and HUGE stand in for NaN and infinity. */
typedef union {
    float value;
    uint32_t bits;
} gauge_impl_float_bits;

#define GAUGE_IMPL_MAGNITUDE_MASK UINT32_C(0x7FFFFFFF) /* This selects every bit but the sign. */
#define GAUGE_IMPL_INFINITY_BITS UINT32_C(0x7F800000)  /* Every larger magnitude is a NaN. */
#define GAUGE_IMPL_NAN_BITS UINT32_C(0x7FC00000)
#define GAUGE_IMPL_FULL_TURN 6.2831853f /* This is 2 pi. */

/* Returns the value unchanged. The compiler cannot see through this, so it cannot regroup a sum whose rounding matters.
 */
GAUGE_IMPL_SHORT float gauge_impl_rounded(float value)
{
    volatile float stored = value;
    return stored;
}

/* Returns the bits of the value's magnitude. */
GAUGE_IMPL_INLINE uint32_t gauge_impl_magnitude_bits(float value)
{
    volatile gauge_impl_float_bits stored;
    stored.value = value;
    return stored.bits & GAUGE_IMPL_MAGNITUDE_MASK;
}

GAUGE_IMPL_INLINE int gauge_impl_is_finite(float value)
{
    return gauge_impl_magnitude_bits(value) < GAUGE_IMPL_INFINITY_BITS;
}

/* Returns whether least <= value <= most, for limits that are not negative. Such floats are ordered like their bits,
 * which a core without an FPU compares much faster. */
GAUGE_IMPL_INLINE int gauge_impl_is_within(float value, float least, float most)
{
    const gauge_impl_float_bits low = {least};
    const gauge_impl_float_bits high = {most};
    volatile gauge_impl_float_bits stored;
    stored.value = value;
    const uint32_t bits = stored.bits;
    /* The shift drops the sign, so that minus zero counts as zero. */
    return (bits << 1 ? bits : 0u) - low.bits <= high.bits - low.bits;
}

/* Returns an input as a finite number. NaN becomes NO_SENSOR, and any other value that no sensor gives becomes HUGE. */
GAUGE_IMPL_SHORT float gauge_impl_sanitised(float value)
{
    const gauge_impl_float_bits huge = {GAUGE_IMPL_HUGE};
    const gauge_impl_float_bits none = {GAUGE_IMPL_NO_SENSOR};
    const uint32_t magnitude = gauge_impl_magnitude_bits(value);
    if (magnitude < huge.bits) {
        return value;
    }
    return magnitude > GAUGE_IMPL_INFINITY_BITS || magnitude == none.bits ? GAUGE_IMPL_NO_SENSOR : GAUGE_IMPL_HUGE;
}

/* Returns a NaN that -ffast-math cannot optimise away. */
static inline float gauge_impl_nan(void)
{
    volatile gauge_impl_float_bits stored;
    stored.bits = GAUGE_IMPL_NAN_BITS;
    return stored.value;
}
