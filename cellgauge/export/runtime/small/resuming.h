/* ---- A saved gauge's summary, for a build that has neither a flight nor a pack's memory. ---- */

/* Write those fields of the summary that depend on the build. The full build can go on from them. */
static inline void gauge_impl_summarise_flight(const gauge_state *state, gauge_impl_summary *summary)
{
    const gauge_impl_core_state *core = &state->persistent.core;
    summary->chosen &= ~(uint32_t)GAUGE_IMPL_CHOSE_RESERVE;
    summary->is_first = 1u;
    summary->depth = (1.0f - core->soc) * core->pack.soh;
    summary->depth_std = core->soc_std;
    summary->anchor_std = core->soc_std;
}

/* Start from the SoC that another export had found. */
static inline void gauge_impl_start_from_summary(gauge_state *state, const gauge_impl_summary *summary)
{
    if (summary->is_started) {
        gauge_impl_resume_soc(state, summary, gauge_impl_no_initial_states());
    }
}
