/* ---- What one pack's earlier flights taught, and how a flight adds to it. ---- */

typedef struct {
    float mean, std;
} gauge_tracked;

typedef struct {
    float flights, cutoffs, scatter, odd_strength, surprises, proven, reach;
    gauge_tracked strength, series, polar, bias_v, gain;
} gauge_memory;

/* What the gauge believed at the deepest point of a flight. `reach` is 0 until there is one. */
typedef struct {
    float strength, at_least, left, reach, depth, depth_std;
    uint32_t is_spent;
} gauge_finding;

static inline int gauge_is_mixed(const gauge_memory *memory) { return memory->surprises > GAUGE_MIXED_SURPRISES; }

static inline float gauge_usual_scale(const gauge_memory *memory)
{
    return sqrtf(gauge_square(memory->strength.std) + gauge_square(memory->scatter));
}

/* The median for the next flight. Where packs are mixed, it may be the weaker one's turn. */
static inline float gauge_strength_of(const gauge_memory *memory)
{
    const int is_weaker = gauge_is_mixed(memory) && memory->odd_strength > 0.0f && memory->odd_strength < memory->strength.mean;
    return is_weaker ? memory->odd_strength : memory->strength.mean;
}

/* Of the next flight's strength, below its median. It covers an odd, weak flight until that is disproved. */
static inline float gauge_weak_scale_of(const gauge_memory *memory)
{
    const float shortfall = memory->odd_strength > 0.0f ? gauge_strength_of(memory) - memory->odd_strength : 0.0f;
    return gauge_larger(gauge_usual_scale(memory), shortfall / GAUGE_RISK_SCALES);
}

/* Of a pack that has never flown, only what the model believes of all packs is known. */
static inline void gauge_forget(const gauge_pack *pack, gauge_memory *memory)
{
    gauge_zero(memory, sizeof *memory);
    memory->strength.mean = GAUGE_STRENGTH;
    memory->strength.std = sqrtf(1.0f - gauge_square(GAUGE_SCATTER_SHARE)) * GAUGE_WEAK_SCALE;
    memory->scatter = GAUGE_SCATTER_SHARE * GAUGE_WEAK_SCALE, memory->reach = pack->soh;
    memory->series.std = memory->polar.std = GAUGE_START_DOUBT;
    memory->bias_v.std = GAUGE_START_DOUBT_V, memory->gain.std = GAUGE_START_DOUBT_GAIN;
}

/* The strength on this flight, and the share of the doubt about it that is still open. */
static inline float gauge_strength_shown(const gauge_memory *memory, const gauge_finding *found, float *still_open)
{
    *still_open = 0.0f;
    if (found->left < GAUGE_MEASURED_LEFT) return found->strength;
    const float scale = gauge_usual_scale(memory);
    const gauge_prior prior = {memory->strength.mean, scale, GAUGE_STRONGER_SHARE * scale};
    const float below = gauge_smaller(gauge_share_below(&prior, found->at_least), GAUGE_MOST_CUT_OFF);
    const float median = gauge_smaller(gauge_left_at(&prior, below + (1.0f - below) / 2.0f), gauge_larger(found->strength, prior.median));
    *still_open = gauge_clamp((median - gauge_left_at(&prior, below + (1.0f - below) * GAUGE_RISK)) / (GAUGE_RISK_SCALES * scale), 0.0f, 1.0f);
    return median;
}

/* Returns whether it is a surprise: a second one alike is the pack's new strength. */
static inline int gauge_take_odd_flight(gauge_memory *memory, float strength, float limit)
{
    if (memory->odd_strength > 0.0f && fabsf(strength - memory->odd_strength) < limit && !gauge_is_mixed(memory)) {
        memory->strength.mean = strength, memory->odd_strength = 0.0f;
        return 0;
    }
    memory->odd_strength = strength;
    return 1;
}

/* Returns whether the flight was a surprise. */
static inline int gauge_learn_strength(gauge_memory *memory, const gauge_finding *found)
{
    gauge_tracked *strength = &memory->strength;
    float still_open;
    const float shown = gauge_strength_shown(memory, found, &still_open), change = shown - strength->mean;
    const float limit = gauge_larger(GAUGE_ODD_STRENGTH, GAUGE_ODD_SCALES * gauge_usual_scale(memory));
    /* A pack's first cut-off is no oddity, unless the pack has gone much deeper before. */
    const int is_first_cutoff = !(memory->cutoffs > 0.0f) && found->left < GAUGE_RAN_OUT_LEFT && change < 0.0f;
    if (is_first_cutoff ? memory->proven - shown > GAUGE_ODD_STRENGTH : memory->flights > 0.0f && fabsf(change) > limit) {
        return gauge_take_odd_flight(memory, shown, limit);
    }
    const float variance = gauge_square(strength->std) + (memory->flights > 0.0f ? gauge_square(GAUGE_AGEING) : 0.0f);
    float gain = variance / (variance + gauge_square(memory->scatter) + gauge_square(GAUGE_DEPTH_SHARE * found->depth_std));
    strength->std = sqrtf(variance * (1.0f - gain * (1.0f - still_open * still_open)));
    if (found->left < GAUGE_RAN_OUT_LEFT && change < 0.0f) gain = is_first_cutoff ? 1.0f : gauge_larger(gain, GAUGE_WEAKER_GAIN);
    strength->mean += gain * change;
    if (found->left < GAUGE_MEASURED_LEFT && memory->cutoffs > 0.0f) {
        memory->scatter += GAUGE_SCATTER_GAIN * (fabsf(change) / GAUGE_TYPICAL_CHANGE - memory->scatter);
        memory->scatter = gauge_larger(memory->scatter, GAUGE_LEAST_SCATTER);
    }
    if (!gauge_is_mixed(memory) && (found->left < GAUGE_MEASURED_LEFT || found->at_least > memory->odd_strength)) memory->odd_strength = 0.0f;
    return 0;
}

static inline void gauge_learn_slowly(gauge_tracked *tracked, float value, float flights)
{
    const float change = value - tracked->mean, variance = gauge_square(tracked->std);
    if (flights > 0.0f) tracked->std = sqrtf(variance + GAUGE_SCATTER_GAIN * (change * change - variance));
    tracked->mean += (flights > 0.0f ? GAUGE_SLOW_GAIN : 1.0f) * change;
}

static inline void gauge_learn_flight(gauge_memory *memory, const gauge_finding *found, const gauge_depth *depth)
{
    if (depth->drawn < GAUGE_LEAST_FLIGHT || found->reach <= 0.0f) return;
    const float resistance = logf((2.0f + depth->series + depth->polar) / (2.0f + memory->series.mean + memory->polar.mean));
    const int is_odd = memory->flights > 0.0f && fabsf(resistance) > GAUGE_ODD_RESISTANCE;
    const int surprised = gauge_learn_strength(memory, found) || is_odd;
    if (!is_odd || memory->surprises >= 1.0f) {
        gauge_learn_slowly(&memory->series, depth->series, memory->flights);
        gauge_learn_slowly(&memory->polar, depth->polar, memory->flights);
        gauge_learn_slowly(&memory->bias_v, depth->bias_v, memory->flights);
        gauge_learn_slowly(&memory->gain, depth->gain, memory->flights);
    }
    memory->surprises = GAUGE_SURPRISE_KEPT * memory->surprises + (float)surprised;
    memory->flights += 1.0f, memory->cutoffs += found->left < GAUGE_RAN_OUT_LEFT ? 1.0f : 0.0f;
    memory->reach = surprised ? memory->reach : found->reach;
    memory->proven = gauge_larger(found->depth / found->reach, memory->proven - GAUGE_AGEING);
}

/* In the pack's own units, which outlive a model. */
static inline void gauge_to_stored(const gauge_pack *pack, gauge_stored *stored, const gauge_memory *memory)
{
    const float ampere_hours = memory->reach * pack->capacity_ah, cells = pack->cells;
    const float series_ohm = GAUGE_SERIES_V * cells / pack->capacity_ah, polar_ohm = GAUGE_POLAR_V * cells / pack->capacity_ah;
    stored->cells = cells, stored->capacity_ah = pack->capacity_ah;
    stored->flights = memory->flights, stored->cutoffs = memory->cutoffs, stored->surprises = memory->surprises;
    stored->usable_ah = memory->strength.mean * ampere_hours, stored->usable_std_ah = memory->strength.std * ampere_hours;
    stored->scatter_ah = memory->scatter * ampere_hours, stored->odd_ah = memory->odd_strength * ampere_hours;
    stored->proven_ah = memory->proven * ampere_hours, stored->reach = memory->reach / pack->soh;
    stored->series_ohm = (1.0f + memory->series.mean) * series_ohm, stored->series_std_ohm = memory->series.std * series_ohm;
    stored->polar_ohm = (1.0f + memory->polar.mean) * polar_ohm, stored->polar_std_ohm = memory->polar.std * polar_ohm;
    stored->offset_v = memory->bias_v.mean * cells, stored->offset_std_v = memory->bias_v.std * cells;
    stored->held_ah = pack->capacity_ah * pack->soh / (1.0f + memory->gain.mean), stored->held_std_ah = memory->gain.std * stored->held_ah;
}

static inline void gauge_from_stored(const gauge_pack *pack, gauge_memory *memory, const gauge_stored *stored)
{
    memory->reach = stored->reach * pack->soh;
    const float ampere_hours = memory->reach * pack->capacity_ah, cells = pack->cells;
    const float series_ohm = GAUGE_SERIES_V * cells / pack->capacity_ah, polar_ohm = GAUGE_POLAR_V * cells / pack->capacity_ah;
    memory->flights = stored->flights, memory->cutoffs = stored->cutoffs, memory->surprises = stored->surprises;
    memory->strength.mean = stored->usable_ah / ampere_hours, memory->strength.std = stored->usable_std_ah / ampere_hours;
    memory->scatter = stored->scatter_ah / ampere_hours, memory->odd_strength = stored->odd_ah / ampere_hours;
    memory->proven = stored->proven_ah / ampere_hours;
    memory->series.mean = gauge_clamp(stored->series_ohm / series_ohm - 1.0f, GAUGE_LEAST_SERIES, GAUGE_MOST_RESISTANCE);
    memory->polar.mean = gauge_clamp(stored->polar_ohm / polar_ohm - 1.0f, GAUGE_LEAST_POLAR, GAUGE_MOST_RESISTANCE);
    memory->series.std = stored->series_std_ohm / series_ohm, memory->polar.std = stored->polar_std_ohm / polar_ohm;
    memory->bias_v.mean = stored->offset_v / cells, memory->bias_v.std = stored->offset_std_v / cells;
    memory->gain.mean = gauge_clamp(pack->capacity_ah * pack->soh / stored->held_ah - 1.0f, GAUGE_LEAST_GAIN, GAUGE_MOST_GAIN);
    memory->gain.std = stored->held_std_ah / stored->held_ah;
}
