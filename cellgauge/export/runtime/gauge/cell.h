/* ---- The cell model at one SoC, and the error to expect of each reading. ---- */

/* What a tick's features say about the cell's situation. */
typedef struct {
    float coldness, factor, rest, young, log_load, blind;
} gauge_conditions;

/* A value for each part of the circuit. */
typedef struct {
    float ocv, series, transfer, fastest, fast, slow, slowest;
} gauge_parts;

static inline float gauge_clamp(float value, float low, float high) { return value > low ? gauge_smaller(value, high) : low; }

static inline float gauge_rest_at(float load_c) { return 1.0f / (1.0f + gauge_square(load_c / (GAUGE_REST_SHARE * GAUGE_LOAD_C))); }

static inline gauge_conditions gauge_conditions_of(const gauge_row *row)
{
    const float within_c = gauge_clamp(row->temperature, GAUGE_COLDEST_C, GAUGE_WARMEST_C);
    gauge_conditions now;
    now.coldness = (GAUGE_ROOM_C - within_c) / GAUGE_COLD_SPAN_K;
    now.factor = expf(GAUGE_RESISTANCE_PER_KELVIN * (within_c - row->temperature));
    now.rest = gauge_rest_at(row->load);
    now.young = row->young[GAUGE_FIRST_30S];
    now.log_load = logf(row->load + GAUGE_LOAD_FLOOR_C);
    now.blind = GAUGE_NEEDS_TEMPERATURE && !(row->has_temperature > 0.0f) ? GAUGE_BLIND_FACTOR : 1.0f;
    return now;
}

/* The knot below a SoC in [0, 1], and the share of the way to the next. */
static inline int gauge_locate(float soc, float *share)
{
    const int k = gauge_knot_at[gauge_index(soc * (float)GAUGE_KNOT_STEPS, GAUGE_KNOT_STEPS)];
    *share = (soc - gauge_soc_knots[k]) / (gauge_soc_knots[k + 1] - gauge_soc_knots[k]);
    return k;
}

GAUGE_ALWAYS float gauge_part_at(int knot, float coldness, int j)
{
    return gauge_table[knot][0][j] + coldness * (gauge_table[knot][1][j] + coldness * gauge_table[knot][2][j]);
}

static inline float gauge_ocv_at(float soc, float coldness)
{
    float share;
    const int k = gauge_locate(soc, &share);
    const float below = gauge_part_at(k, coldness, GAUGE_OCV);
    return below + share * (gauge_part_at(k + 1, coldness, GAUGE_OCV) - below);
}

GAUGE_OFTEN gauge_parts gauge_parts_at_knot(int knot, float coldness)
{
    gauge_parts parts;
    parts.ocv = gauge_part_at(knot, coldness, GAUGE_OCV);
    parts.series = gauge_part_at(knot, coldness, GAUGE_SERIES_PART);
    parts.transfer = gauge_part_at(knot, coldness, GAUGE_TRANSFER_PART);
    parts.fastest = gauge_part_at(knot, coldness, GAUGE_RC_PART + GAUGE_FASTEST);
    parts.fast = gauge_part_at(knot, coldness, GAUGE_RC_PART + GAUGE_FAST);
    parts.slow = gauge_part_at(knot, coldness, GAUGE_RC_PART + GAUGE_SLOW);
    parts.slowest = gauge_part_at(knot, coldness, GAUGE_RC_PART + GAUGE_SLOWEST);
    return parts;
}

GAUGE_SELDOM gauge_parts gauge_parts_at(float soc, float coldness)
{
    float share;
    const int k = gauge_locate(soc, &share);
    const gauge_parts above = gauge_parts_at_knot(k + 1, coldness);
    gauge_parts parts = gauge_parts_at_knot(k, coldness);
    parts.ocv += share * (above.ocv - parts.ocv), parts.series += share * (above.series - parts.series);
    parts.transfer += share * (above.transfer - parts.transfer), parts.fastest += share * (above.fastest - parts.fastest);
    parts.fast += share * (above.fast - parts.fast), parts.slow += share * (above.slow - parts.slow);
    parts.slowest += share * (above.slowest - parts.slowest);
    return parts;
}

/* Across all but the series resistance; negative on discharge. */
static inline float gauge_polarisation_v(const gauge_parts *parts, const gauge_parts *drive)
{
    const float slower_v = parts->slowest * drive->slowest + parts->slow * drive->slow; /* small terms first */
    return slower_v + parts->fast * drive->fast + parts->fastest * drive->fastest + parts->transfer * drive->transfer;
}

static inline float gauge_terminal_v(const gauge_parts *parts, const gauge_parts *drive)
{
    return gauge_polarisation_v(parts, drive) + parts->series * drive->series + parts->ocv;
}

/* The current as charge transfer feels it. */
static inline float gauge_saturated(float current_c) { return current_c / (1.0f + fabsf(current_c) / GAUGE_TRANSFER_C); }

static inline float gauge_error_std(const gauge_error_map *errors, float soc, const gauge_conditions *now)
{
    float share;
    const int k = gauge_locate(soc, &share);
    const float loaded = errors->loaded[k] + share * (errors->loaded[k + 1] - errors->loaded[k]);
    const float rested = errors->rested[k] + share * (errors->rested[k + 1] - errors->rested[k]) + errors->rest;
    const float others = now->young * errors->young + now->coldness * errors->coldness + now->log_load * errors->log_load;
    return expf(loaded + now->rest * rested + others) * now->blind;
}
