/* ---- The small gauge's tick. ---- */

/* Work on the newest sample up to the next tick, but through at most `most_intervals` intervals of the features' time
 * grid. Returns GAUGE_OK or GAUGE_PACK_SWAPPED. */
GAUGE_IMPL_FOR_SIZE unsigned gauge_impl_advance(gauge_state *state, int32_t most_intervals)
{
    gauge_impl_core_state *core = &state->persistent.core;
    gauge_impl_feature_row *row = &state->pipeline.row;
    if (!gauge_impl_advance_small(&state->pipeline, most_intervals)) {
        return GAUGE_OK;
    }
    /* A model that was trained without a temperature must not be given one. */
    gauge_impl_make_small_tick(&state->pipeline, GAUGE_IMPL_USES_TEMPERATURE ? state->temperature_c : GAUGE_NO_SENSOR);
    state->is_wrong_pack = (uint8_t)gauge_impl_is_wrong_pack(&core->pack, row);
    const float measured = row->used;
    return gauge_impl_finish_tick(state, gauge_impl_run_small_tick(core, &gauge_impl_filter_noise, row), measured);
}
