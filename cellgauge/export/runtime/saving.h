/* ---- Saving the gauge across a reboot, and across an update of the firmware. ---- */

#define GAUGE_IMPL_SHORTEST_OFF_S 0.001f /* The time off must be positive, since that is what marks a gap. */
#define GAUGE_IMPL_RELAXED_OFF_S 3600.0f /* An hour relaxes a pack fully. */
#define GAUGE_IMPL_UNKNOWN_OFF_S 600.0f  /* This is assumed when the firmware cannot tell. */

/* The export that wrote a save reads all of it. Any other export reads only the two summaries. */
struct gauge_saved {
    gauge_impl_summary portable;
    gauge_impl_service_summary service;
    uint32_t checksum; /* the hash of `persistent` */
    gauge_impl_persistent_state persistent;
};

#define GAUGE_IMPL_STATE_MARK UINT32_C(0x54534743) /* These bytes spell "CGST". */
#define GAUGE_IMPL_STATE_VERSION 2u
/* This tells exports apart, and also two builds of one export with different options. */
#define GAUGE_IMPL_LAYOUT \
    (GAUGE_IMPL_IDENTITY ^ (uint32_t)(2u * sizeof(gauge_impl_persistent_state) + GAUGE_IMPL_HAS_VOLTAGE_ONLY))

static inline void gauge_save(const gauge_state *state, gauge_saved *saved)
{
    const gauge_impl_core_state *core = &state->persistent.core;
    gauge_impl_summary *summary = &saved->portable;
    gauge_impl_zero(saved, offsetof(gauge_saved, persistent));
    summary->mark = GAUGE_IMPL_STATE_MARK;
    summary->version = GAUGE_IMPL_STATE_VERSION;
    summary->identity = GAUGE_IMPL_LAYOUT;
    summary->chosen = state->persistent.chosen;
    summary->is_started = (uint32_t)core->ekf.started;
    summary->cells = core->pack.cells;
    summary->capacity_ah = core->pack.capacity_ah;
    summary->soh = gauge_impl_stated_soh(core);
    summary->cutoff_v = core->pack.cutoff_v;
    summary->soc = core->soc;
    summary->soc_std = core->soc_std;
    summary->used = state->persistent.used.value;
    for (int k = 0; k < GAUGE_IMPL_SAVED_LOADS; k++) {
        summary->rc_current_c[k] = core->ekf.rc_current_c[k];
    }
    gauge_impl_summarise_flight(state, summary);
    summary->checksum = gauge_impl_hash(summary, offsetof(gauge_impl_summary, checksum));

    saved->service.is_fixed = (uint32_t)core->pack.is_fixed;
    gauge_impl_summarise_life(&saved->service.life, &core->life);
    saved->service.checksum = gauge_impl_hash(&saved->service, offsetof(gauge_impl_service_summary, checksum));

    gauge_impl_copy(&saved->persistent, &state->persistent, sizeof saved->persistent);
    saved->checksum = gauge_impl_hash(&saved->persistent, sizeof saved->persistent);
}

/* Returns whether a save has the service summary, which version 1 lacks. */
static inline int gauge_impl_has_service(const gauge_saved *saved)
{
    return saved->portable.version >= 2u;
}

/* Returns whether this very export wrote a save, and so can read all of it. */
static inline int gauge_impl_is_own_save(const gauge_saved *saved)
{
    return saved->portable.version == GAUGE_IMPL_STATE_VERSION && saved->portable.identity == GAUGE_IMPL_LAYOUT;
}

/* Returns whether a save is of a known version, and all that this export would read of it is undamaged. */
static inline int gauge_impl_is_sound(const gauge_saved *saved)
{
    const gauge_impl_summary *summary = &saved->portable;
    const gauge_impl_service_summary *service = &saved->service;
    if (summary->mark != GAUGE_IMPL_STATE_MARK || summary->version < 1u ||
        summary->version > GAUGE_IMPL_STATE_VERSION ||
        summary->checksum != gauge_impl_hash(summary, offsetof(gauge_impl_summary, checksum))) {
        return 0;
    }
    if (gauge_impl_has_service(saved) &&
        service->checksum != gauge_impl_hash(service, offsetof(gauge_impl_service_summary, checksum))) {
        return 0;
    }
    return !gauge_impl_is_own_save(saved) ||
           saved->checksum == gauge_impl_hash(&saved->persistent, sizeof saved->persistent);
}

/* Bring back the settings that were given at run time, and give the others this export's values. */
static inline void gauge_impl_restore_settings(gauge_state *state, const gauge_saved *saved)
{
    const gauge_impl_summary *summary = &saved->portable;
    const uint32_t chosen = summary->chosen;
    gauge_impl_state_soh(&state->persistent.core, chosen & GAUGE_IMPL_CHOSE_SOH ? summary->soh : GAUGE_SOH);
    /* The export's cut-off is set first, so that it stands if this model refuses the saved one. */
    gauge_set_cutoff(state, GAUGE_CUTOFF_V);
    if (chosen & GAUGE_IMPL_CHOSE_CUTOFF) {
        gauge_set_cutoff(state, summary->cutoff_v);
    }
    gauge_set_fixed_pack(state, chosen & GAUGE_IMPL_CHOSE_FIXED_PACK ? (int)saved->service.is_fixed : GAUGE_FIXED_PACK);
#if !GAUGE_IS_SMALL
    gauge_set_reserve(state, chosen & GAUGE_IMPL_CHOSE_RESERVE ? summary->reserve : GAUGE_RESERVE);
#endif
    state->persistent.chosen = chosen;
}

/* Returns the length of the gap that stands for a time off.
 *
 * The life filter allows for the self-discharge and the ageing of months. The SoC filter would add up its sensor's
 * offset over that time instead, so until the pack is in service no gap is longer than a pack needs to relax. */
static inline float gauge_impl_off_gap_s(const gauge_impl_life_state *life, float off_s)
{
    const float known_s = gauge_impl_sanitised(off_s);
    if (!gauge_impl_is_within(off_s, 0.0f, GAUGE_IMPL_HUGE)) {
        return GAUGE_IMPL_UNKNOWN_OFF_S;
    }
    return gauge_impl_clamp(known_s, GAUGE_IMPL_SHORTEST_OFF_S,
                            gauge_impl_is_in_service(life) ? GAUGE_IMPL_MAX_STEP_S : GAUGE_IMPL_RELAXED_OFF_S);
}

static inline unsigned gauge_restore(gauge_state *state, const gauge_saved *saved, float off_s)
{
    const gauge_impl_summary *summary = &saved->portable;
    gauge_impl_core_state *core = &state->persistent.core;
    gauge_init(state);
    if (!gauge_impl_is_sound(saved)) {
        return GAUGE_BAD_SAVE;
    }
    if (!(summary->chosen & GAUGE_IMPL_CHOSE_PACK) &&
        !gauge_impl_is_same_pack(&core->pack, summary->cells, summary->capacity_ah)) {
        return GAUGE_BAD_SAVE;
    }
    if (gauge_impl_is_own_save(saved)) {
        gauge_impl_copy(&state->persistent, &saved->persistent, sizeof saved->persistent);
    } else {
        gauge_set_pack(state, (int)summary->cells, summary->capacity_ah);
        gauge_set_soh(state, summary->soh);
        gauge_impl_start_from_summary(state, summary);
        if (gauge_impl_has_service(saved)) {
            gauge_impl_resume_life(&core->life, &saved->service.life, &core->ekf, &core->pack);
        }
    }
    gauge_impl_restore_settings(state, saved);
    if (core->ekf.started) {
        /* The saved gauge had a current sensor, so wait for its first reading. */
        state->pipeline.gate.held_s = 0.0f;
    }
    gauge_impl_expect_gap(&core->life);
    state->pipeline.gap_s = gauge_impl_off_gap_s(&core->life, off_s);
    return GAUGE_OK;
}
