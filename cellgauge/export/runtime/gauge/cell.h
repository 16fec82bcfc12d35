/* ---- The cell model at one SoC, and the error to expect of each reading. ---- */

/* What a tick's features say about the cell's situation. */
typedef struct {
    float coldness, factor, rest, young, log_load, blind;
} gauge_conditions;

/* A value for each part of the circuit. */
typedef struct {
    float ocv, series, transfer, fastest, fast, slow, slowest;
} gauge_parts;

/* NaN becomes `low`, so that it never indexes a table. */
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
    const int k = gauge_knot_at[(int)(soc * (float)GAUGE_KNOT_STEPS)];
    *share = (soc - gauge_soc_knots[k]) / (gauge_soc_knots[k + 1] - gauge_soc_knots[k]);
    return k;
}

static inline float gauge_part_at(int k, float share, float coldness, int j)
{
    const float below = gauge_table[k][0][j] + coldness * (gauge_table[k][1][j] + coldness * gauge_table[k][2][j]);
    const float above = gauge_table[k + 1][0][j] + coldness * (gauge_table[k + 1][1][j] + coldness * gauge_table[k + 1][2][j]);
    return below + share * (above - below);
}

static inline float gauge_ocv_at(float soc, float coldness)
{
    float share;
    const int k = gauge_locate(soc, &share);
    return gauge_part_at(k, share, coldness, GAUGE_OCV);
}

static inline gauge_parts gauge_parts_at(float soc, float coldness)
{
    float share, part[GAUGE_PARTS];
    const int k = gauge_locate(soc, &share);
    for (int j = 0; j < GAUGE_PARTS; j++) part[j] = gauge_part_at(k, share, coldness, j);
    const float *rc = part + GAUGE_RC_PART;
    const gauge_parts parts = {part[GAUGE_OCV], part[GAUGE_SERIES_PART], part[GAUGE_TRANSFER_PART],
                               rc[GAUGE_FASTEST], rc[GAUGE_FAST], rc[GAUGE_SLOW], rc[GAUGE_SLOWEST]};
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
