/* ---- Starting a gauge, and changing its settings. ---- */

#define GAUGE_IMPL_SMALLEST_CAPACITY_AH 1e-6f /* This keeps the capacity's reciprocal finite. */
#define GAUGE_IMPL_SAME_CAPACITY_SHARE \
    1e-4f /* Capacities that differ by less than this share differ only by rounding. */

/* Clear the whole state, and start it with these settings. */
GAUGE_IMPL_FOR_SIZE void gauge_impl_begin(gauge_state *state, gauge_impl_pack_settings pack, uint32_t chosen)
{
    gauge_impl_core_state *core = &state->persistent.core;
    gauge_impl_zero(state, sizeof *state);
    core->pack = pack;
    gauge_impl_describe_pack(&core->pack, pack.cells, pack.capacity_ah, pack.soh, pack.cutoff_v);
#if !GAUGE_IS_SMALL
    gauge_impl_start_endurance(&core->endurance, &core->memories, &core->pack);
    core->reserve = GAUGE_RESERVE;
    state->throttle = GAUGE_NO_SENSOR;
#endif
    state->deficit_v = GAUGE_NO_SENSOR;
    gauge_impl_start_gate(&state->pipeline.gate);
    state->persistent.chosen = chosen;
}

static inline void gauge_init(gauge_state *state)
{
    gauge_impl_pack_settings exported;
    gauge_impl_zero(&exported, sizeof exported);
    exported.cells = (float)GAUGE_CELLS;
    exported.capacity_ah = GAUGE_CAPACITY_AH;
    exported.soh = GAUGE_SOH;
    exported.cutoff_v = GAUGE_CUTOFF_V;
    exported.landing_s = GAUGE_IMPL_DEFAULT_LANDING_S;
    exported.is_fixed = GAUGE_FIXED_PACK;
    gauge_impl_begin(state, exported, 0u);
}

/* Returns the health that the export or gauge_set_soh stated. In service, the pack's own setting is the learned one. */
static inline float gauge_impl_stated_soh(const gauge_impl_core_state *core)
{
    return core->life.stated_soh > 0.0f ? core->life.stated_soh : core->pack.soh;
}

/* Change the stated health. A pack in service goes on counting against the health that has been learned. */
GAUGE_IMPL_FOR_SIZE void gauge_impl_state_soh(gauge_impl_core_state *core, float soh)
{
    if (core->life.stated_soh > 0.0f) {
        core->life.stated_soh = soh;
    }
    if (gauge_impl_is_in_service(&core->life) || soh == core->pack.soh) {
        return;
    }
#if !GAUGE_IS_SMALL
    /* Both memories hold shares of the present capacity, so both must be rescaled. */
    for (int k = 0; k < 2; k++) {
        gauge_impl_rescale_memory(k ? &core->memories.first : &core->memories.present, soh / core->pack.soh);
    }
#endif
    gauge_impl_set_health(&core->pack, soh);
}

GAUGE_IMPL_FOR_SIZE int gauge_impl_is_same_pack(const gauge_impl_pack_settings *pack, float cells, float capacity_ah)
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
    pack.soh = gauge_impl_stated_soh(&persistent->core);
#if GAUGE_IS_SMALL
    gauge_impl_begin(state, pack, persistent->chosen);
#else
    const float reserve = persistent->core.reserve;
    gauge_impl_begin(state, pack, persistent->chosen);
    persistent->core.reserve = reserve;
#endif
    return GAUGE_OK;
}

static inline unsigned gauge_set_soh(gauge_state *state, float soh)
{
    gauge_impl_core_state *core = &state->persistent.core;
    if (!gauge_impl_is_within(soh, GAUGE_IMPL_LEAST_SOH, GAUGE_IMPL_MOST_SOH)) {
        return GAUGE_BAD_SETTING;
    }
    state->persistent.chosen |= GAUGE_IMPL_CHOSE_SOH;
    if (soh != gauge_impl_stated_soh(core)) {
        gauge_impl_state_soh(core, soh);
        gauge_impl_replace_life_soh(&core->life, soh);
    }
    return GAUGE_OK;
}

static inline void gauge_set_fixed_pack(gauge_state *state, int is_fixed)
{
    state->persistent.core.pack.is_fixed = is_fixed != 0;
    state->persistent.chosen |= GAUGE_IMPL_CHOSE_FIXED_PACK;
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
#if !GAUGE_IS_SMALL
    /* Once a cell has been reported as low, its number stays. */
    if (count > 0 && !gauge_low_cell(state)) {
        state->lowest_cell = (uint16_t)(lowest + 1);
    }
#endif
}
