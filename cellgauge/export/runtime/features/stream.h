/* ---- Raw samples to feature rows. ---- */

typedef struct {
    gauge_resampler resampler;
    gauge_blocks blocks;
    gauge_ticks ticks;
    gauge_row row;
} gauge_stream;

/* NaN is not possible. */
static inline int gauge_is_possible_voltage(float cell_v) { return cell_v >= GAUGE_LOWEST_CELL_V && cell_v <= GAUGE_HIGHEST_CELL_V; }

static inline int gauge_is_possible_current(float current_c) { return fabsf(current_c) <= GAUGE_MAX_CURRENT_C; }

static inline int gauge_is_impossible_temperature(float temperature_c)
{
    return temperature_c < GAUGE_LOWEST_TEMPERATURE_C || temperature_c > GAUGE_HIGHEST_TEMPERATURE_C;
}

/* The charge drawn in a gap is a guess from the currents on its two sides. */
static inline void gauge_bridge_gap(gauge_row *row, float gap_s, float before_c, float after_c)
{
    const float mean_c = (after_c + before_c) / 2.0f;
    const float doubt_c = fabsf(after_c - before_c) / 2.0f + GAUGE_GAP_LOAD_DOUBT * fabsf(mean_c) + GAUGE_IDLE_DOUBT_C;
    row->step_s = gap_s, row->used = mean_c * gap_s / 3600.0f, row->gap_std = doubt_c * gap_s / 3600.0f;
}

static inline void gauge_stream_start(gauge_stream *stream, gauge_pair sample, float temperature_c)
{
    gauge_zero(&stream->row, sizeof stream->row);
    gauge_resample_start(&stream->resampler, sample);
    gauge_blocks_start(&stream->blocks, &stream->row);
    gauge_ticks_start(&stream->ticks, &stream->row, sample, temperature_c);
}

/* Goes on to the next tick, or returns 0 once the span is used up. */
static inline int gauge_stream_push(gauge_stream *stream, gauge_span *span, float temperature_c)
{
    gauge_pair change;
    while (gauge_resample(&stream->resampler, span, &change)) {
        const gauge_pair aligned = {gauge_delayed(stream->resampler.grid.voltage, change.voltage, -GAUGE_VOLTAGE_LAG_SAMPLES),
                                    gauge_delayed(stream->resampler.grid.current, change.current, GAUGE_VOLTAGE_LAG_SAMPLES)};
        gauge_blocks_push(&stream->blocks, &stream->row, aligned);
        if (gauge_ticks_push(&stream->ticks, &stream->row, aligned, temperature_c)) return 1;
    }
    return 0;
}
