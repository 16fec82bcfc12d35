/* ---- Starting a gauge, and changing its settings. ---- */

#define GAUGE_IMPL_SMALLEST_CAPACITY_AH 1e-6f /* This keeps the capacity's reciprocal finite. */
#define GAUGE_IMPL_SAME_CAPACITY_SHARE \
    1e-4f /* Capacities that differ by less than this share differ only by rounding. */

/* Clear the whole state, and start it with these settings. */
GAUGE_IMPL_FOR_SIZE void gauge_impl_begin(gauge_state *state, gauge_impl_pack_settings pack, float reserve,
                                          uint32_t chosen)
{
    gauge_impl_core_state *core = &state->persistent.core;
    gauge_impl_zero(state, sizeof *state);
    gauge_impl_describe_pack(&core->pack, pack.cells, pack.capacity_ah, pack.soh, pack.cutoff_v);
    core->pack.landing_s = pack.landing_s;
    core->pack.landing_a = pack.landing_a;
    gauge_impl_start_endurance(&core->endurance, &core->memories, &core->pack);
    state->throttle = GAUGE_NO_SENSOR;
    state->deficit_v = GAUGE_NO_SENSOR;
    gauge_impl_start_gate(&state->pipeline.gate);
    core->reserve = reserve;
    state->persistent.chosen = chosen;
}

static inline void gauge_init(gauge_state *state)
{
    /* The three zeros in the middle are fields that gauge_impl_begin derives from the others. */
    const gauge_impl_pack_settings exported = {(float)GAUGE_CELLS,
                                               GAUGE_CAPACITY_AH,
                                               GAUGE_SOH,
                                               GAUGE_CUTOFF_V,
                                               0.0f,
                                               0.0f,
                                               0.0f,
                                               GAUGE_IMPL_DEFAULT_LANDING_S,
                                               0.0f,
                                               0};
    gauge_impl_begin(state, exported, GAUGE_RESERVE, 0u);
}

static inline int gauge_impl_is_same_pack(const gauge_impl_pack_settings *pack, float cells, float capacity_ah)
{
    return fabsf(pack->cells - cells) < 0.5f &&
           fabsf(pack->capacity_ah - capacity_ah) < GAUGE_IMPL_SAME_CAPACITY_SHARE * capacity_ah;
}

static inline unsigned gauge_set_pack(gauge_state *state, int cells, float capacity_ah)
{
    gauge_impl_persistent_state *persistent = &state->persistent;
    gauge_impl_pack_settings pack = persistent->core.pack;
    if (cells < 1 || cells > GAUGE_IMPL_MOST_CELLS ||
        !gauge_impl_is_within(capacity_ah, GAUGE_IMPL_SMALLEST_CAPACITY_AH, GAUGE_IMPL_MOST_CAPACITY_AH)) {
        return GAUGE_BAD_SETTING;
    }
    persistent->chosen |= GAUGE_IMPL_CHOSE_PACK;
    if (gauge_impl_is_same_pack(&pack, (float)cells, capacity_ah)) {
        return GAUGE_OK;
    }
    pack.cells = (float)cells;
    pack.capacity_ah = capacity_ah;
    gauge_impl_begin(state, pack, persistent->core.reserve, persistent->chosen);
    return GAUGE_OK;
}

static inline unsigned gauge_set_soh(gauge_state *state, float soh)
{
    gauge_impl_core_state *core = &state->persistent.core;
    const gauge_impl_pack_settings before = core->pack;
    if (!gauge_impl_is_within(soh, GAUGE_IMPL_LEAST_SOH, GAUGE_IMPL_MOST_SOH)) {
        return GAUGE_BAD_SETTING;
    }
    state->persistent.chosen |= GAUGE_IMPL_CHOSE_SOH;
    if (soh == before.soh) {
        return GAUGE_OK;
    }
    gauge_impl_describe_pack(&core->pack, before.cells, before.capacity_ah, soh, before.cutoff_v);
    /* Both memories hold shares of the present capacity, so both must be rescaled. */
    for (int k = 0; k < 2; k++) {
        gauge_impl_rescale_memory(k ? &core->memories.first : &core->memories.present, soh / before.soh);
    }
    return GAUGE_OK;
}

static inline unsigned gauge_set_cutoff(gauge_state *state, float cell_v)
{
    if (!gauge_impl_is_within(cell_v, GAUGE_IMPL_LOWEST_CUTOFF_V, GAUGE_IMPL_HIGHEST_CUTOFF_V)) {
        return GAUGE_BAD_SETTING;
    }
    state->persistent.core.pack.cutoff_v = cell_v;
    state->persistent.chosen |= GAUGE_IMPL_CHOSE_CUTOFF;
    return GAUGE_OK;
}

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

static inline void gauge_set_cell_voltages(gauge_state *state, const float *cell_voltages_v, int count)
{
    float excess_v = 0.0f;
    int lowest = 0;
    for (int k = 0; k < count; k++) {
        if (!gauge_impl_is_possible_voltage(cell_voltages_v[k])) {
            return;
        }
        if (cell_voltages_v[k] < cell_voltages_v[lowest]) {
            lowest = k;
        }
    }
    for (int k = 0; k < count; k++) {
        excess_v += cell_voltages_v[k] - cell_voltages_v[lowest];
    }
    if (count > 0) {
        state->deficit_v = excess_v / (float)count;
    }
    /* Once a cell has been reported as low, its number stays. */
    if (count > 0 && !gauge_low_cell(state)) {
        state->lowest_cell = (uint16_t)(lowest + 1);
    }
}

static inline void gauge_set_throttle(gauge_state *state, float throttle)
{
    state->throttle = gauge_impl_is_finite(throttle) ? gauge_impl_sanitised(throttle) : GAUGE_NO_SENSOR;
}
