/* ---- A tick takes some seventy of these two. Newlib's are three times as slow, for cases that do not arise here. ---- */

GAUGE_SELDOM float gauge_exp(float value)
{
    const float x = fabsf(value) < 87.0f ? value : value > 0.0f ? 87.0f : -87.0f;
    const uint32_t exponent = (uint32_t)(x * 1.442695f + 127.5f);
    const float twos = (float)exponent - 127.0f, r = (x - twos * 0.693359375f) + twos * 2.1219444e-4f; /* ln 2, in two parts */
    gauge_float_bits power;
    power.bits = exponent << 23;
    return power.value * (1.0f + r * (1.0f + r * (0.5f + r * (1.0f / 6 + r * (1.0f / 24 + r * (1.0f / 120 + r * (1.0f / 720)))))));
}

/* Of a positive value, as 2 atanh((m - 1) / (m + 1)) of its mantissa m, taken between the roots of a half and of two. */
GAUGE_SELDOM float gauge_log(float value)
{
    gauge_float_bits m = {value};
    const uint32_t exponent = (m.bits + UINT32_C(0x004AFB0D)) >> 23;
    m.bits += UINT32_C(0x3F800000) - (exponent << 23);
    const float s = (m.value - 1.0f) / (m.value + 1.0f), q = s * s;
    return ((float)exponent - 127.0f) * 0.69314718f + s * (2.0f + q * (2.0f / 3 + q * (2.0f / 5 + q * (2.0f / 7))));
}
