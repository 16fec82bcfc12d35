/* ---- The settings and inputs of a flight. ---- */

static inline unsigned gauge_set_landing(gauge_state *state, float landing_s, float landing_a)
{
    const int is_valid_current = gauge_impl_is_within(landing_a, 0.0f, GAUGE_IMPL_HUGE) ||
                                 gauge_impl_is_within(landing_a, GAUGE_AS_TAKE_OFF, GAUGE_AS_TAKE_OFF);
    if (!gauge_impl_is_within(landing_s, 0.0f, GAUGE_IMPL_HUGE) || !is_valid_current) {
        return GAUGE_BAD_SETTING;
    }
    state->persistent.core.pack.landing_s = gauge_impl_sanitised(landing_s);
    state->persistent.core.pack.landing_a = gauge_impl_sanitised(landing_a);
    return GAUGE_OK;
}

static inline void gauge_set_reserve(gauge_state *state, float reserve)
{
    state->persistent.core.reserve =
        gauge_impl_sanitised(reserve) < GAUGE_NO_SENSOR ? gauge_impl_clamp(reserve, 0.0f, 1.0f) : 0.0f;
    state->persistent.chosen |= GAUGE_IMPL_CHOSE_RESERVE;
}

static inline void gauge_set_throttle(gauge_state *state, float throttle)
{
    state->throttle = gauge_impl_is_finite(throttle) ? gauge_impl_sanitised(throttle) : GAUGE_NO_SENSOR;
}
