/* ---- The cell model, and each reading's expected error. ---- */

/* What a tick's features say about the conditions. */
typedef struct {
    float coldness, factor, rest, young, log_load, blind;
} gauge_conditions;

static inline gauge_conditions gauge_conditions_of(const float *row)
{
    const float within = gauge_clamp(row[GAUGE_COLUMN_TEMPERATURE], GAUGE_COLDEST_C, GAUGE_WARMEST_C);
    gauge_conditions now;
    now.coldness = (25.0f - within) / 25.0f;
    now.factor = expf(GAUGE_RESISTANCE_PER_KELVIN * (within - row[GAUGE_COLUMN_TEMPERATURE]));
    now.rest = 1.0f / (1.0f + gauge_square(row[GAUGE_COLUMN_LOAD] / (GAUGE_REST_SHARE * GAUGE_LOAD_C)));
    now.young = row[GAUGE_COLUMN_YOUNG_30S];
    now.log_load = logf(row[GAUGE_COLUMN_LOAD] + GAUGE_LOAD_FLOOR_C);
    now.blind = GAUGE_NEEDS_TEMPERATURE && !(row[GAUGE_COLUMN_HAS_TEMPERATURE] > 0.0f) ? GAUGE_BLIND_FACTOR : 1.0f;
    return now;
}

/* The knot below a SoC, and the share of the way to the next. */
static inline int gauge_locate(float soc, float *share)
{
    int low = 0, high = GAUGE_KNOTS - 1;
    while (high - low > 1) {
        const int middle = (low + high) / 2;
        if (soc < gauge_soc_knots[middle]) high = middle;
        else low = middle;
    }
    *share = (soc - gauge_soc_knots[low]) / (gauge_soc_knots[high] - gauge_soc_knots[low]);
    return low;
}

/* The voltage under `drive`. Leaves the OCV and the resistances in `parts`. */
static inline float gauge_cell_voltage(float soc, float coldness, const float *drive, float *parts)
{
    float share, total = 0.0f;
    const int k = gauge_locate(soc, &share);
    for (int j = GAUGE_PARTS - 1; j >= 0; j--) { /* small terms first */
        const float below = gauge_cell[k][0][j] + coldness * (gauge_cell[k][1][j] + coldness * gauge_cell[k][2][j]);
        const float above = gauge_cell[k + 1][0][j] + coldness * (gauge_cell[k + 1][1][j] + coldness * gauge_cell[k + 1][2][j]);
        parts[j] = below + share * (above - below);
        total += parts[j] * drive[j];
    }
    return total;
}

static inline float gauge_error_std(const float *map, float soc, const gauge_conditions *now)
{
    float share;
    const float *loaded = map + gauge_locate(soc, &share), *rested = loaded + GAUGE_KNOTS, *terms = map + 2 * GAUGE_KNOTS;
    const float log_std = loaded[0] + share * (loaded[1] - loaded[0]) +
                          now->rest * (rested[0] + share * (rested[1] - rested[0]) + terms[0]) +
                          now->young * terms[1] + now->coldness * terms[2] + now->log_load * terms[3];
    return expf(log_std) * now->blind;
}

/* The SoC that one voltage tells, and its standard deviation. Packs are more often full than flat. */
static inline float gauge_search(const gauge_noise *noise, const gauge_conditions *now, const float *drive,
                                 float voltage, float *spread)
{
    const float load_std = noise->start_std * GAUGE_LOAD_C * (1.1f - now->rest);
    float parts[GAUGE_PARTS], total = 0.0f, mean = 0.0f, squares = 0.0f;
    for (int step = 0; step <= GAUGE_SEARCH_STEPS; step++) {
        const float soc = (float)step / (float)GAUGE_SEARCH_STEPS;
        const float expected = gauge_cell_voltage(soc, now->coldness, drive, parts);
        const float variance = gauge_square(2.0f * gauge_error_std(gauge_voltage_errors, soc, now)) +
                               gauge_square(noise->voltage_offset_v) +
                               gauge_square(parts[1] * drive[1] * noise->series_resistance) +
                               gauge_square(load_std * (parts[5] + parts[6])) +
                               gauge_square((expected - parts[0]) * noise->polarisation);
        const float tail = 1.0f / (1.0f + gauge_square(voltage - expected) / (8.0f * variance)); /* Student's t */
        const float weight = (0.1f + soc) * gauge_square(tail * tail) * sqrtf(tail / variance) + 1e-30f;
        const float departure = soc - mean, before = total;
        total += weight;
        mean += weight / total * departure;
        squares += before * (weight / total) * departure * departure;
    }
    *spread = sqrtf(squares / total);
    return mean;
}
