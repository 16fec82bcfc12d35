/* ---- What generated code takes for granted. ---- */

GAUGE_SELDOM float gauge_larger(float a, float b) { return a > b ? a : b; }

GAUGE_ALWAYS float gauge_smaller(float a, float b) { return a < b ? a : b; }

GAUGE_ALWAYS float gauge_square(float value) { return value * value; }

/* The library's sets errno, which costs a call. */
GAUGE_ALWAYS float gauge_sqrt(float value)
{
#if defined(__GNUC__) && defined(__arm__) && defined(__ARM_FP)
    __asm__("vsqrt.f32 %0, %1" : "=t"(value) : "t"(value));
    return value;
#else
    return sqrtf(value);
#endif
}

GAUGE_ALWAYS int32_t gauge_larger_int(int32_t a, int32_t b) { return a > b ? a : b; }

GAUGE_ALWAYS int32_t gauge_smaller_int(int32_t a, int32_t b) { return a < b ? a : b; }

/* Python's, which round down, where C's round toward zero. */
GAUGE_ALWAYS int32_t gauge_floor_divide(int32_t a, int32_t b) { return a / b - (a % b != 0 && (a < 0) != (b < 0)); }

GAUGE_ALWAYS int32_t gauge_modulo(int32_t a, int32_t b) { return a - b * gauge_floor_divide(a, b); }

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
