/* ---- One tick of all that looks ahead: the load, the depth, the knee, the belief and the pack's memory. ---- */

typedef struct {
    float usable_soc, empty_s, safe_s, deficit_v;
    uint32_t has_deficit;
    gauge_load load;
    gauge_depth depth;
    gauge_knee knee;
    gauge_finding found;
} gauge_outlook;

/* `first` is the memory of the pack with which the gauge began, once another has taken its place. A memory that
 * `is_recalled` was given since the last tick, and so is of the pack that is there now. */
typedef struct {
    gauge_memory present, first;
    uint16_t is_first, is_recalled;
} gauge_packs;

static inline void gauge_start_outlook(const gauge_pack *pack, gauge_outlook *outlook, gauge_packs *packs)
{
    gauge_usual_load(&outlook->load);
    gauge_forget(pack, &packs->present);
    packs->is_first = 1;
}

/* A trained model has learned its packs' capacity and sensor. A chemistry's learns them from flight to flight. */
static inline gauge_known gauge_known_of(const gauge_memory *memory)
{
    gauge_known known = {memory->series.mean, memory->polar.mean, GAUGE_RECALLED_OFFSET * memory->bias_v.mean, 0.0f, 0.0f};
    if (GAUGE_IS_TRAINED) return known;
    const float unsteadiness = gauge_square(memory->bias_v.std / GAUGE_UNSTEADY_V) + gauge_square(memory->gain.std / GAUGE_UNSTEADY_GAIN);
    known.gain = memory->gain.mean;
    known.settled = GAUGE_MOST_SETTLED / (1.0f + unsteadiness) * memory->flights / (memory->flights + 1.0f);
    return known;
}

static inline void gauge_clear_flight(gauge_outlook *outlook)
{
    outlook->knee.drawn = outlook->knee.rate = outlook->knee.rate_std = 0.0f;
    outlook->depth.drawn = outlook->depth.counted = outlook->found.reach = 0.0f;
    outlook->found.is_spent = 0;
}

/* Another pack has taken its place, of which nothing is known. */
static inline void gauge_leave_pack(const gauge_pack *pack, gauge_outlook *outlook, gauge_packs *packs)
{
    if (packs->is_first) {
        gauge_learn_flight(&packs->present, &outlook->found, &outlook->depth);
        gauge_copy(&packs->first, &packs->present, sizeof packs->first), packs->is_first = 0;
    }
    gauge_forget(pack, &packs->present);
}

static inline void gauge_meet_pack(gauge_outlook *outlook, const gauge_filter *state)
{
    gauge_clear_flight(outlook);
    gauge_start_depth(&outlook->depth, state);
}

/* No reading keeps the last one. The first moves the level with it, or it would look like a knee. */
static inline void gauge_take_deficit(gauge_outlook *outlook, float deficit_v)
{
    if (deficit_v >= GAUGE_NO_SENSOR) return;
    outlook->knee.x[GAUGE_LEVEL] -= outlook->has_deficit ? 0.0f : deficit_v;
    outlook->deficit_v = deficit_v, outlook->has_deficit = 1;
}

static inline float gauge_peak_current_c(const gauge_pack *pack, const gauge_outlook *outlook)
{
    return gauge_peak_demand(&outlook->load) / (GAUGE_HOLDS_CURRENT ? GAUGE_NOMINAL_V : pack->cutoff_v);
}

static inline gauge_evidence gauge_evidence_of(const gauge_pack *pack, const gauge_outlook *outlook, const gauge_memory *memory,
                                               const gauge_conditions *now)
{
    const gauge_depth *depth = &outlook->depth;
    const float peak_c = gauge_peak_current_c(pack, outlook), reach = gauge_reach_of(pack, depth, now, peak_c);
    const float by_sag = gauge_reach_of(pack, depth, now, (1.0f - GAUGE_SAG_DOUBT) * peak_c) - reach;
    float reach_variance = by_sag * by_sag + gauge_square(GAUGE_SHORTFALL_DOUBT * (pack->soh - reach));
    /* The model's error at the remembered reach is already part of the strength. */
    if (memory->cutoffs > 0.0f) reach_variance = gauge_smaller(reach_variance, gauge_square(reach - memory->reach));
    const float doubt = GAUGE_DOUBT_SHARE * sqrtf(gauge_square(depth->std) + reach_variance) + GAUGE_LEAST_DOUBT;
    const gauge_evidence seen = {depth->depth, reach, doubt, outlook->knee.rate, outlook->knee.rate_std};
    return seen;
}

/* The knee is judged by the voltage's own fall, so a warming that is only supposed is left out. */
static inline gauge_conditions gauge_as_measured(const gauge_row *row, gauge_conditions now)
{
    if (!GAUGE_IS_TRAINED && !(row->has_temperature > 0.0f)) now.coldness = 0.0f, now.factor = 1.0f;
    return now;
}

/* What a spent pack still gives is no longer usable, so the finding then stands. */
static inline void gauge_note_finding(gauge_outlook *outlook, const gauge_evidence *seen, float left, float safe_left)
{
    gauge_finding *found = &outlook->found;
    const gauge_knee *knee = &outlook->knee;
    if (found->is_spent) {
        found->is_spent = !(gauge_smaller(knee->headroom_v, knee->peak_headroom_v) > GAUGE_REVIVED_V &&
                            seen->depth > found->depth + GAUGE_REVIVED_CHARGE);
    } else if (seen->reach > 0.0f) {
        found->strength = (seen->depth + left) / seen->reach, found->at_least = (seen->depth + safe_left) / seen->reach;
        found->left = left, found->reach = seen->reach, found->depth = seen->depth, found->depth_std = outlook->depth.std;
        found->is_spent = gauge_larger(knee->headroom_v, knee->peak_headroom_v) <= 0.0f;
    }
}

/* `most_strength` is what the witness allows a pack that has never been measured. */
GAUGE_SELDOM void gauge_look_ahead(const gauge_pack *pack, gauge_outlook *outlook, gauge_memory *memory, const gauge_filter *state,
                                   const gauge_row *row, float soc_std, float most_strength)
{
    gauge_load *load = &outlook->load;
    gauge_knee *knee = &outlook->knee;
    const gauge_conditions now = gauge_conditions_of(row);
    gauge_follow_load(load, row);
    const int working = gauge_is_working(load, row);
    if (gauge_is_charging(load)) {
        gauge_learn_flight(memory, &outlook->found, &outlook->depth);
        gauge_clear_flight(outlook);
    }
    gauge_follow_depth(pack, &outlook->depth, state, row, soc_std, working);
    if (knee->drawn > 0.0f) gauge_predict_knee(knee, row->used);
    if (working) {
        const gauge_conditions measured = gauge_as_measured(row, now);
        gauge_watch_knee(pack, knee, state, row, &measured, row->voltage - outlook->deficit_v, gauge_peak_current_c(pack, outlook));
        gauge_rate_knee(pack, knee, row->current * GAUGE_TICK_S / 3600.0f, outlook->depth.depth);
    }

    const gauge_evidence seen = gauge_evidence_of(pack, outlook, memory, &now);
    const float weak_scale = gauge_weak_scale_of(memory);
    const float strength = gauge_smaller(gauge_strength_of(memory), memory->cutoffs > 0.0f ? GAUGE_HUGE : most_strength);
    const gauge_prior prior = gauge_prior_of(&seen, strength, weak_scale, gauge_smaller(weak_scale, GAUGE_STRONG_SCALE));
    gauge_belief belief;
    const float total = gauge_weigh(&belief, &prior, &seen);
    float left = gauge_quantile(&belief, &prior, total / 2.0f);
    if (knee->drawn > 0.0f) left = gauge_smaller(left, gauge_larger(knee->headroom_v, 0.0f) / GAUGE_LEAST_FALL_V);
    float safe_left = gauge_smaller(gauge_quantile(&belief, &prior, GAUGE_RISK * total), left);
    if (working && gauge_demand_of(row) > GAUGE_HEAVY_SHARE * load->demand) gauge_note_finding(outlook, &seen, left, safe_left);
    if (outlook->found.is_spent) left = safe_left = 0.0f;
    const gauge_times times = gauge_times_to_cutoff(pack, load, row, state->x[GAUGE_SOC], left, safe_left);
    outlook->usable_soc = left > 0.0f ? left / (seen.depth + left) : 0.0f;
    outlook->empty_s = times.empty_s, outlook->safe_s = times.safe_s;
}

/* A knee needs no watching here: it empties the SoC itself. */
static inline void gauge_look_ahead_by_voltage(const gauge_pack *pack, gauge_outlook *outlook, const gauge_row *row,
                                               const gauge_conditions *now, const gauge_sounded *sounded, float bias_v)
{
    gauge_depth *depth = &outlook->depth;
    gauge_follow_load(&outlook->load, row);
    depth->series = depth->polar = sounded->size - 1.0f, depth->bias_v = bias_v - outlook->deficit_v;
    const float reach = gauge_reach_of(pack, depth, now, gauge_peak_current_c(pack, outlook));
    const float headroom_v = gauge_larger(row->voltage - outlook->deficit_v - pack->cutoff_v, 0.0f);
    const float left = gauge_clamp(reach - (1.0f - sounded->soc) * pack->soh, 0.0f, headroom_v / GAUGE_SOUNDED_FALL_V);
    const float doubt = GAUGE_RISK_STDS * sqrtf(gauge_square(sounded->soc_std / (left + GAUGE_LEAST_DOUBT)) + gauge_square(sounded->current_doubt));
    const gauge_times times = gauge_times_to_cutoff(pack, &outlook->load, row, sounded->soc, left, left * expf(-doubt));
    outlook->usable_soc = left > 0.0f ? left / reach : 0.0f, outlook->empty_s = times.empty_s, outlook->safe_s = times.safe_s;
}
