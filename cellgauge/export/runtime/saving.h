/* ---- Saving the gauge across a reboot, and across an update of the firmware. ---- */

#define GAUGE_IMPL_SAVED_LOADS 4         /* The summary holds this many averages of the load. */
#define GAUGE_IMPL_SHORTEST_OFF_S 0.001f /* The time off must be positive, since that is what marks a gap. */
#define GAUGE_IMPL_LONGEST_OFF_S \
    3600.0f /* An hour relaxes a pack fully, and no sensor offset adds up while the power is off. */
#define GAUGE_IMPL_UNKNOWN_OFF_S 600.0f /* This is assumed when the firmware cannot tell. */

/* Any export can go on from this summary of a gauge. Its layout is fixed by its version, and must never change. */
typedef struct {
    uint32_t mark; /* a constant that identifies the format */
    uint32_t version;
    uint32_t identity; /* identifies the model and the code that wrote the rest of the save */
    uint32_t chosen;   /* the CHOSE bits of the settings that were given at run time */
    uint32_t is_started;
    uint32_t is_first; /* whether the pack is still the one with which the gauge began */
    uint32_t fault;
    float cells;
    float capacity_ah;
    float soh;
    float cutoff_v;
    float reserve;
    float soc;
    float soc_std;
    float used;
    float depth;
    float depth_std;
    float anchor_std;
    /* The pack has still to recover from these loads, which are the means of the last 2.5, 12, 60 and 400 s. */
    float rc_current_c[GAUGE_IMPL_SAVED_LOADS];
    gauge_pack_memory memory;
    uint32_t checksum; /* the hash of all the bytes before it */
} gauge_impl_summary;

/* The export that wrote a save reads all of it. Any other export reads only the summary. */
struct gauge_saved {
    gauge_impl_summary portable;
    uint32_t checksum; /* the hash of `persistent` */
    gauge_impl_persistent_state persistent;
};

#define GAUGE_IMPL_STATE_MARK UINT32_C(0x54534743) /* These bytes spell "CGST". */
#define GAUGE_IMPL_STATE_VERSION 1u
/* This tells exports apart, and also two builds of one export with different options. */
#define GAUGE_IMPL_LAYOUT \
    (GAUGE_IMPL_IDENTITY ^ (uint32_t)(2u * sizeof(gauge_impl_persistent_state) + GAUGE_IMPL_HAS_VOLTAGE_ONLY))

static inline void gauge_save(const gauge_state *state, gauge_saved *saved)
{
    const gauge_impl_core_state *core = &state->persistent.core;
    gauge_impl_summary *summary = &saved->portable;
    summary->mark = GAUGE_IMPL_STATE_MARK;
    summary->version = GAUGE_IMPL_STATE_VERSION;
    summary->identity = GAUGE_IMPL_LAYOUT;
    summary->chosen = state->persistent.chosen;
    summary->is_started = (uint32_t)core->ekf.started;
    summary->is_first = (uint32_t)core->memories.is_first;
    summary->fault = (uint32_t)(core->ekf.started ? core->monitor.fault : GAUGE_FAULT_NONE);
    summary->cells = core->pack.cells;
    summary->capacity_ah = core->pack.capacity_ah;
    summary->soh = core->pack.soh;
    summary->cutoff_v = core->pack.cutoff_v;
    summary->reserve = core->reserve;
    summary->soc = core->soc;
    summary->soc_std = core->soc_std;
    summary->used = state->persistent.used.value;
    summary->depth = core->endurance.depth.depth;
    summary->depth_std = core->endurance.depth.std;
    summary->anchor_std = core->endurance.depth.anchor_std;
    for (int k = 0; k < GAUGE_IMPL_SAVED_LOADS; k++) {
        summary->rc_current_c[k] = core->ekf.rc_current_c[k];
    }
    gauge_remember(state, &summary->memory);
    summary->checksum = gauge_impl_hash(summary, offsetof(gauge_impl_summary, checksum));
    saved->persistent = state->persistent;
    saved->checksum = gauge_impl_hash(&saved->persistent, sizeof saved->persistent);
}

/* Start this model's filter from the SoC, the depth of discharge and the recent load that another export had found. */
GAUGE_IMPL_FOR_SIZE void gauge_impl_start_from_summary(gauge_state *state, const gauge_impl_summary *summary)
{
    gauge_impl_core_state *core = &state->persistent.core;
    gauge_impl_ekf_state *filter = &core->ekf;
    gauge_impl_feature_row *row = &state->pipeline.row;
    gauge_recall(state, &summary->memory);
    if (!summary->is_first) {
        /* The memory belongs to a pack that has since been swapped out. */
        core->memories.first = core->memories.present;
        gauge_impl_reset_memory(&core->memories.present, &core->pack);
    }
    core->memories.is_first = summary->is_first != 0u;
    core->memories.is_recalled = 0;
    if (!summary->is_started) {
        return;
    }
    row->temperature = GAUGE_IMPL_TYPICAL_TEMPERATURE_C;
    row->voltage = gauge_impl_rested_v(summary->soc);
    gauge_impl_reset_ekf(filter, &gauge_impl_filter_noise, row, gauge_impl_conditions_of(row),
                         gauge_impl_initial_states_of(&core->memories.present));
    filter->x[GAUGE_IMPL_SOC] = summary->soc;
    filter->p[gauge_impl_packed(GAUGE_IMPL_SOC, GAUGE_IMPL_SOC)] = gauge_impl_square(summary->soc_std);
    filter->age_s = 2.0f * GAUGE_IMPL_SETTLE_S; /* The filter counts as settled. */
    for (int k = 0; k < GAUGE_IMPL_SAVED_LOADS; k++) {
        filter->rc_current_c[k] = summary->rc_current_c[k];
    }
    gauge_impl_start_monitor(&core->monitor, filter, &gauge_impl_filter_noise, row, summary->soc_std);
    gauge_impl_start_flight(&core->endurance, filter);
    core->monitor.fault = (int32_t)summary->fault;
    core->soc = summary->soc;
    core->soc_std = summary->soc_std;
    core->endurance.depth.counted = summary->depth;
    core->endurance.depth.depth = summary->depth;
    state->persistent.used.value = summary->used;
    core->endurance.depth.std = summary->depth_std;
    core->endurance.depth.anchor_std = summary->anchor_std;
}

static inline unsigned gauge_restore(gauge_state *state, const gauge_saved *saved, float off_s)
{
    const gauge_impl_summary *summary = &saved->portable;
    gauge_init(state);
    if (summary->mark != GAUGE_IMPL_STATE_MARK || summary->version != GAUGE_IMPL_STATE_VERSION) {
        return GAUGE_BAD_SAVE;
    }
    if (summary->checksum != gauge_impl_hash(summary, offsetof(gauge_impl_summary, checksum))) {
        return GAUGE_BAD_SAVE;
    }
    if (!(summary->chosen & GAUGE_IMPL_CHOSE_PACK) &&
        !gauge_impl_is_same_pack(&state->persistent.core.pack, summary->cells, summary->capacity_ah)) {
        return GAUGE_BAD_SAVE;
    }
    if (summary->identity == GAUGE_IMPL_LAYOUT) {
        if (saved->checksum != gauge_impl_hash(&saved->persistent, sizeof saved->persistent)) {
            return GAUGE_BAD_SAVE;
        }
        state->persistent = saved->persistent;
    } else {
        gauge_set_pack(state, (int)summary->cells, summary->capacity_ah);
        gauge_set_soh(state, summary->soh);
        gauge_impl_start_from_summary(state, summary);
    }
    /* Settings that were given at run time come back, and the others are this export's. The export's cut-off is set
     * first, so that it stands if this model refuses the saved one. */
    gauge_set_soh(state, summary->chosen & GAUGE_IMPL_CHOSE_SOH ? summary->soh : GAUGE_SOH);
    gauge_set_cutoff(state, GAUGE_CUTOFF_V);
    if (summary->chosen & GAUGE_IMPL_CHOSE_CUTOFF) {
        gauge_set_cutoff(state, summary->cutoff_v);
    }
    gauge_set_reserve(state, summary->chosen & GAUGE_IMPL_CHOSE_RESERVE ? summary->reserve : GAUGE_RESERVE);
    state->persistent.chosen = summary->chosen;
    if (state->persistent.core.ekf.started) {
        /* The saved gauge had a current sensor, so wait for its first reading. */
        state->pipeline.gate.held_s = 0.0f;
    }
    if (gauge_impl_is_within(off_s, 0.0f, GAUGE_IMPL_HUGE)) {
        state->pipeline.gap_s =
            gauge_impl_clamp(gauge_impl_sanitised(off_s), GAUGE_IMPL_SHORTEST_OFF_S, GAUGE_IMPL_LONGEST_OFF_S);
    } else {
        state->pipeline.gap_s = GAUGE_IMPL_UNKNOWN_OFF_S;
    }
    return GAUGE_OK;
}
