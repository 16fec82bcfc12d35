/* ---- How deep the pack is, and how deep the cell model says that it can go, as shares of the rated capacity. ---- */

typedef struct {
    float depth, std, anchor_std, counted, drawn, series, polar, bias_v, gain;
    float carry; /* what float32 has rounded away from the depth */
} gauge_depth;

static inline void gauge_start_depth(gauge_depth *depth, const gauge_filter *state)
{
    gauge_zero(depth, sizeof *depth);
    depth->anchor_std = GAUGE_UNANCHORED_STD;
    depth->series = state->x[GAUGE_SERIES], depth->polar = state->x[GAUGE_POLAR], depth->bias_v = state->x[GAUGE_BIAS_V];
    depth->gain = state->x[GAUGE_GAIN];
}

static inline void gauge_anchor_depth(gauge_depth *depth, float seen, float seen_std, float soc_std)
{
    const float start = seen - gauge_larger(depth->counted, 0.0f);
    const float away = gauge_square(start / gauge_smaller(GAUGE_FULL_STDS * soc_std, GAUGE_FULL_SPAN));
    const float odds = GAUGE_FULL_ODDS / gauge_square(gauge_square(1.0f + away / GAUGE_FULL_DEGREES)), full = odds / (1.0f + odds);
    depth->depth = seen - full * start, depth->anchor_std = seen_std;
    depth->std = sqrtf((1.0f - full) * (seen_std * seen_std + full * start * start));
}

static inline void gauge_follow_depth(const gauge_pack *pack, gauge_depth *depth, const gauge_filter *state, const gauge_row *row,
                                      float soc_std, int working)
{
    const float drift = GAUGE_COUNT_DOUBT * fabsf(row->used) + GAUGE_DRIFT_DOUBT_C * row->step_s / 3600.0f + row->gap_std;
    gauge_add(&depth->depth, &depth->carry, row->used);
    depth->depth = gauge_larger(depth->depth, 0.0f), depth->counted += row->used;
    depth->std += drift, depth->anchor_std += drift;
    const float seen = (1.0f - state->x[GAUGE_SOC]) * pack->soh;
    const float seen_std = sqrtf(soc_std * soc_std + gauge_square(GAUGE_WEAR_DOUBT * seen));
    if (seen_std < depth->anchor_std) gauge_anchor_depth(depth, seen, seen_std, soc_std);
    if (working && row->used > 0.0f) {
        depth->drawn += row->used;
        const float gain = gauge_smaller(row->used / (GAUGE_START_WEIGHT + gauge_smaller(depth->drawn, 1.0f)), 1.0f);
        depth->series += gain * (state->x[GAUGE_SERIES] - depth->series);
        depth->polar += gain * (state->x[GAUGE_POLAR] - depth->polar);
        depth->bias_v += gain * (state->x[GAUGE_BIAS_V] - depth->bias_v);
        depth->gain += gain * (state->x[GAUGE_GAIN] - depth->gain);
    }
}

/* The depth at which a steady current takes the model to the cut-off. */
static inline float gauge_reach_of(const gauge_pack *pack, const gauge_depth *depth, const gauge_conditions *now, float current_c)
{
    float below_v = 0.0f;
    for (int k = 0; k < GAUGE_KNOTS; k++) {
        const gauge_parts parts = gauge_parts_at_knot(k, now->coldness);
        const float pairs = parts.fastest + parts.fast + parts.slow + GAUGE_SLOWEST_SHARE * parts.slowest;
        const float polar_v = (1.0f + depth->polar) * (parts.transfer * gauge_saturated(current_c) + pairs * current_c);
        const float sag_v = now->factor * ((1.0f + depth->series) * parts.series * current_c + polar_v);
        const float headroom_v = parts.ocv - pack->cutoff_v + depth->bias_v - sag_v;
        if (headroom_v > 0.0f) {
            const float slope_v = k ? (headroom_v - below_v) / (gauge_soc_knots[k] - gauge_soc_knots[k - 1]) : GAUGE_PLUNGE_V;
            return (1.0f - gauge_soc_knots[k] + headroom_v / slope_v) * pack->soh;
        }
        below_v = headroom_v;
    }
    return 0.0f;
}
