/* ---- The flight and the pack's memory in a saved gauge's summary. ---- */

/* Write those fields of the summary that depend on the build. */
static inline void gauge_impl_summarise_flight(const gauge_state *state, gauge_impl_summary *summary)
{
    const gauge_impl_core_state *core = &state->persistent.core;
    summary->is_first = (uint32_t)core->memories.is_first;
    summary->fault = (uint32_t)(core->ekf.started ? core->monitor.fault : GAUGE_FAULT_NONE);
    summary->reserve = core->reserve;
    summary->depth = core->endurance.depth.depth;
    summary->depth_std = core->endurance.depth.std;
    summary->anchor_std = core->endurance.depth.anchor_std;
    gauge_remember(state, &summary->memory);
}

/* Start from the SoC, the depth of discharge and the pack's memory that another export had found. */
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
    gauge_impl_resume_soc(state, summary, gauge_impl_initial_states_of(&core->memories.present));
    gauge_impl_start_monitor(&core->monitor, filter, &gauge_impl_filter_noise, row, summary->soc_std);
    gauge_impl_start_flight(&core->endurance, filter);
    core->monitor.fault = (int32_t)summary->fault;
    core->endurance.depth.counted = summary->depth;
    core->endurance.depth.depth = summary->depth;
    core->endurance.depth.std = summary->depth_std;
    core->endurance.depth.anchor_std = summary->anchor_std;
}
