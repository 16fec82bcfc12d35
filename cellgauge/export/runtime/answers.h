/* ---- Answers. They change once a second, and are NAN until the first possible sample. ---- */

static inline float gauge_soc(const gauge_state *state)
{
    return state->running ? state->lasting.filter.x[GAUGE_SOC] : NAN;
}

static inline float gauge_soc_std(const gauge_state *state)
{
    return state->running ? gauge_stated_std(&state->lasting.filter, &gauge_beliefs) : NAN;
}

static inline float gauge_remaining_s(const gauge_state *state)
{
    const gauge_lasting *lasting = &state->lasting;
    return state->running ? gauge_time_to_reserve_s(&lasting->load, &lasting->filter, &state->stream.row, lasting->reserve) : NAN;
}

static inline float gauge_remaining_m(const gauge_state *state, float speed_mps)
{
    return gauge_remaining_s(state) * speed_mps;
}

/* Counted since this pack was first seen. */
static inline float gauge_discharged_ah(const gauge_state *state) { return state->lasting.used.value * GAUGE_CAPACITY_AH; }

/* Whether the learned model's inputs lie outside its training range. */
static inline int gauge_out_of_range(const gauge_state *state) { return state->excess > GAUGE_OUTSIDE_STDS; }

static inline void gauge_set_reserve(gauge_state *state, float reserve)
{
    state->lasting.reserve = gauge_clamp(reserve, 0.0f, 1.0f);
}

#ifdef GAUGE_WITH_HEALTH
/* A second filter reads the voltage alone, with the capacity left open (Jung 2017). */

/* Capacity as a share of the rated one. */
static inline float gauge_soh(const gauge_state *state)
{
    return state->running ? 1.0f / (GAUGE_COUNT_SCALE * (1.0f + state->lasting.health.x[GAUGE_GAIN])) : NAN;
}

static inline float gauge_soh_std(const gauge_state *state)
{
    const gauge_filter *f = &state->lasting.health;
    return gauge_soh(state) * sqrtf(gauge_larger(f->p[GAUGE_GAIN][GAUGE_GAIN], 0.0f)) / (1.0f + f->x[GAUGE_GAIN]);
}

/* A new pack's resistance over this one's, at like SoC and temperature. */
static inline float gauge_resistance_factor(const gauge_state *state)
{
    const float *x = state->lasting.health.x;
    return state->running ? GAUGE_NEW_RESISTANCE / (1.0f + (x[GAUGE_SERIES] + x[GAUGE_POLAR]) / 2.0f) : NAN;
}
#endif
