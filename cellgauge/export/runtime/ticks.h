/* ---- What every build does before and after a tick. ---- */

/* Returns whether this row must be gauged from its voltage alone. */
static inline int gauge_impl_is_voltage_only_row(const gauge_impl_feature_row *row)
{
    return GAUGE_IMPL_HAS_VOLTAGE_ONLY && gauge_impl_lacks_current(row);
}

/* Returns whether the voltage cannot be this pack's. A spent pack springs back above its cut-off, so a lower voltage at
 * rest means that the pack has fewer cells. */
static inline int gauge_impl_is_wrong_pack(const gauge_impl_pack_settings *pack, const gauge_impl_feature_row *row)
{
    const float least_v = gauge_impl_smaller(pack->cutoff_v, gauge_impl_model_curve_v[0]) - GAUGE_IMPL_CURVE_EXCESS_V;
    const int is_at_rest = row->load < GAUGE_IMPL_REST_SHARE * GAUGE_LOAD_C && gauge_impl_is_resting(row) &&
                           !gauge_impl_is_voltage_only_row(row);
    return row->voltage > GAUGE_IMPL_CHARGE_LIMIT_V + GAUGE_IMPL_CELLS_EXCESS_V ||
           (row->voltage < least_v && is_at_rest);
}

/* Count the charge of a tick that has had this outcome. Returns GAUGE_OK or GAUGE_PACK_SWAPPED.
 *
 * A tick takes the sensor's learned offset out of the row, but this count is the sensor's own. So it adds `measured`,
 * which the row held before the tick. Only in a gap does the tick know better. */
static inline unsigned gauge_impl_finish_tick(gauge_state *state, int32_t outcome, float measured)
{
    const gauge_impl_feature_row *row = &state->pipeline.row;
    gauge_impl_sum *used = &state->persistent.used;
    state->stale_s = 0.0f;
    if (outcome == GAUGE_IMPL_SWAPPED) {
        *used = gauge_impl_new_sum(0.0f, 0.0f);
        return GAUGE_PACK_SWAPPED;
    }
    *used = gauge_impl_compensated_sum(used->value, used->carry, row->gap_std > 0.0f ? row->used : measured);
    return GAUGE_OK;
}
