/* ---- The arithmetic and memory operations that generated code calls. ---- */

GAUGE_IMPL_FOR_SIZE float gauge_impl_larger(float a, float b)
{
    return a > b ? a : b;
}

GAUGE_IMPL_SHORT float gauge_impl_smaller(float a, float b)
{
    return a < b ? a : b;
}

GAUGE_IMPL_SHORT float gauge_impl_square(float value)
{
    return value * value;
}

#if GAUGE_IS_SMALL
/* Returns the square root of a value that is not negative, to within a rounding. sqrtf takes four times the flash, with
 * its errno. Halving the exponent gives a guess within 6 %, and each of Newton's steps squares the error. */
GAUGE_IMPL_FOR_SIZE float gauge_impl_sqrt(float value)
{
    gauge_impl_float_bits root = {value};
    if (root.bits << 1 == 0u) {
        return value;
    }
    root.bits = (root.bits >> 1) + UINT32_C(0x1FC00000);
    for (int step = 0; step < 3; step++) {
        root.value = 0.5f * (root.value + value / root.value);
    }
    return root.value;
}
#else
/* Returns the square root. With an FPU this is one instruction, whereas sqrtf costs a call because it sets errno. */
GAUGE_IMPL_INLINE float gauge_impl_sqrt(float value)
{
#if defined(__GNUC__) && defined(__arm__) && defined(__ARM_FP)
    __asm__("vsqrt.f32 %0, %1" : "=t"(value) : "t"(value));
    return value;
#else
    return sqrtf(value);
#endif
}
#endif

GAUGE_IMPL_INLINE int32_t gauge_impl_larger_int(int32_t a, int32_t b)
{
    return a > b ? a : b;
}

GAUGE_IMPL_INLINE int32_t gauge_impl_smaller_int(int32_t a, int32_t b)
{
    return a < b ? a : b;
}

/* Returns Python's a // b, which rounds down, whereas C's division rounds toward zero. */
GAUGE_IMPL_INLINE int32_t gauge_impl_floor_divide(int32_t a, int32_t b)
{
    return a / b - (a % b != 0 && (a < 0) != (b < 0));
}

/* Returns Python's a % b, which has the sign of b. */
GAUGE_IMPL_INLINE int32_t gauge_impl_modulo(int32_t a, int32_t b)
{
    return a - b * gauge_impl_floor_divide(a, b);
}

/* Zero a struct of 32-bit fields. The stores are volatile, or the compiler would call the far larger memset. */
GAUGE_IMPL_FOR_SIZE void gauge_impl_zero(void *memory, size_t bytes)
{
    for (size_t n = bytes / sizeof(gauge_impl_word); n--;) {
        ((volatile gauge_impl_word *)memory)[n] = 0;
    }
}

/* Copy a struct of 32-bit fields, without calling memcpy. The target may overlap the source if it starts below it. */
GAUGE_IMPL_FOR_SPEED void gauge_impl_copy(void *target, const void *source, size_t bytes)
{
    for (size_t n = 0; n != bytes / sizeof(gauge_impl_word); n++) {
        ((volatile gauge_impl_word *)target)[n] = ((const gauge_impl_word *)source)[n];
    }
}

/* A symmetric matrix is stored as its lower triangle, row after row. Returns the index of one element in that. */
GAUGE_IMPL_INLINE uint32_t gauge_impl_packed(int32_t j, int32_t k)
{
    const uint32_t row = (uint32_t)(j > k ? j : k);
    return row * (row + 1u) / 2u + (uint32_t)(j > k ? k : j);
}

/* In the next three functions, a row runs along the triangle as far as the diagonal, and then down a column. */

/* Add the product of a symmetric matrix and a vector to `target`. Most of the vector's elements are zero. */
GAUGE_IMPL_FOR_SIZE void gauge_impl_add_product(float *target, const float *matrix, const float *vector,
                                                int32_t length)
{
    for (int32_t j = 0; j < length; j++) {
        const float weight = vector[j];
        if (weight != 0.0f) {
            const float *element = matrix + gauge_impl_packed(j, 0);
            for (int32_t k = 0; k < j; k++) {
                target[k] += weight * *element++;
            }
            target[j] += weight * *element;
            for (int32_t k = j + 1; k < length; k++) {
                element += k;
                target[k] += weight * *element;
            }
        }
    }
}

/* Add `weight` times a later row of a symmetric matrix to its first row, and then do the same with the columns. */
GAUGE_IMPL_FOR_SIZE void gauge_impl_add_row_to_first(float *matrix, int32_t index, float weight, int32_t length)
{
    const float *row = matrix + gauge_impl_packed(index, 0);
    const float *element = row + index;
    float *first = matrix;
    for (int32_t k = 0; k <= index; k++) {
        first += k;
        *first += weight * row[k];
    }
    for (int32_t k = index + 1; k < length; k++) {
        first += k;
        element += k;
        *first += weight * *element;
    }
    matrix[0] += weight * row[0];
}

/* Multiply one row of a symmetric matrix, and so its column, by a factor. */
GAUGE_IMPL_FOR_SIZE void gauge_impl_scale_row_and_column(float *matrix, int32_t index, float factor, int32_t length)
{
    float *element = matrix + gauge_impl_packed(index, 0);
    for (int32_t k = 0; k < index; k++) {
        *element++ *= factor;
    }
    *element *= factor;
    for (int32_t k = index + 1; k < length; k++) {
        element += k;
        *element *= factor;
    }
}

/* Add to a symmetric matrix `factor` times the outer product of a vector with itself. Two rows share each load. */
GAUGE_IMPL_FOR_SIZE void gauge_impl_add_outer_product(float *matrix, float factor, const float *vector, int32_t length)
{
    if (length % 2) {
        *matrix++ += factor * vector[0] * vector[0];
    }
    for (int32_t j = length % 2; j < length; j += 2) {
        const float upper_weight = factor * vector[j];
        const float lower_weight = factor * vector[j + 1];
        float *lower = matrix + j + 1;
        for (int32_t k = 0; k <= j; k++) {
            const float element = vector[k];
            *matrix++ += upper_weight * element;
            *lower++ += lower_weight * element;
        }
        *lower += lower_weight * vector[j + 1];
        matrix = lower + 1;
    }
}
