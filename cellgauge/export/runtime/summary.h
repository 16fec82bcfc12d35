/* ---- The part of a saved gauge that any export can read. ---- */

#define GAUGE_IMPL_SAVED_LOADS 4 /* The summary holds this many averages of the load. */

/* Any export can go on from this summary of a gauge. Every version opens with it, so its layout must never change. */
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
    float soh; /* as stated, and not as learned */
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
#if GAUGE_IS_SMALL
    uint32_t memory[22]; /* The full build keeps its gauge_pack_memory here. */
#else
    gauge_pack_memory memory;
#endif
    uint32_t checksum; /* the hash of all the bytes before it */
} gauge_impl_summary;

/* From version 2 on, this follows the summary. Its layout is fixed too. */
typedef struct {
    uint32_t is_fixed;
    gauge_impl_life_summary life;
    uint32_t checksum; /* the hash of this struct's bytes before it */
} gauge_impl_service_summary;

/* Start this model's SoC filter from the SoC and the recent load that another export had found. */
static inline void gauge_impl_resume_soc(gauge_state *state, const gauge_impl_summary *summary,
                                         gauge_impl_initial_states initial)
{
    gauge_impl_core_state *core = &state->persistent.core;
    gauge_impl_ekf_state *filter = &core->ekf;
    gauge_impl_feature_row *row = &state->pipeline.row;
    row->temperature = GAUGE_IMPL_TYPICAL_TEMPERATURE_C;
    row->voltage = gauge_impl_rested_v(summary->soc);
    gauge_impl_reset_ekf(filter, &gauge_impl_filter_noise, row, gauge_impl_conditions_of(row), initial);
    filter->x[GAUGE_IMPL_SOC] = summary->soc;
    filter->p[gauge_impl_packed(GAUGE_IMPL_SOC, GAUGE_IMPL_SOC)] = gauge_impl_square(summary->soc_std);
    filter->age_s = 2.0f * GAUGE_IMPL_SETTLE_S; /* The filter counts as settled. */
    for (int k = 0; k < GAUGE_IMPL_SAVED_LOADS; k++) {
        filter->rc_current_c[k] = summary->rc_current_c[k];
    }
    core->soc = summary->soc;
    core->soc_std = summary->soc_std;
    state->persistent.used.value = summary->used;
}
