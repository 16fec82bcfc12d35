/* ---- The SoC of a pack with no current sensor: the cell model is driven by the voltage, and tells the current. ---- */

typedef struct {
    float soc, current_c, fast_c, slow_c, slowest_c, recent, usual, worked_s, surprise;
} gauge_guess;

typedef struct {
    float bias_v, warmth_k, full;
    gauge_guess guesses[GAUGE_GUESSES];
} gauge_sounding;

typedef struct {
    float soc, soc_std, current_c, size, current_doubt;
} gauge_sounded;

static inline int gauge_lacks_current(const gauge_row *row) { return GAUGE_CAN_SOUND && row->held_s >= GAUGE_MAX_STEP_S; }

static inline float gauge_log_size_of(int k) { return GAUGE_SIZE_STEP * (float)(k % GAUGE_SIZE_GUESSES - GAUGE_SIZE_GUESSES / 2); }

/* At 1 C, with the model's own resistance. */
static inline float gauge_lasting_sag_v(const gauge_conditions *now)
{
    return now->factor * (GAUGE_SERIES_V + GAUGE_POLAR_V);
}

/* `seen` is what the voltage tells of a pack at rest. As far as that is full, the rest of it is the sensor's. */
static inline void gauge_start_sounding(gauge_sounding *sounding, const gauge_row *row, const gauge_conditions *now, const gauge_seen *seen,
                                        float throttle)
{
    gauge_zero(sounding, sizeof *sounding);
    sounding->bias_v = seen->full * (row->voltage - gauge_curve_v[GAUGE_CURVE_POINTS - 1]), sounding->full = seen->full;
    float odds = GAUGE_LOADED_ODDS * (1.0f - seen->full) + GAUGE_LEAST_LOAD_C;
    if (throttle < GAUGE_NO_SENSOR) odds = throttle > GAUGE_IDLE_THROTTLE ? GAUGE_THROTTLED_ODDS : GAUGE_LEAST_LOAD_C;
    for (int k = 0; k < GAUGE_GUESSES; k++) {
        gauge_guess *guess = &sounding->guesses[k];
        const float load_c = k >= GAUGE_SIZE_GUESSES ? GAUGE_LOAD_C : 0.0f, log_size = gauge_log_size_of(k);
        guess->soc = gauge_rested_soc(row->voltage - sounding->bias_v + expf(log_size) * gauge_lasting_sag_v(now) * load_c);
        guess->current_c = guess->fast_c = load_c;
        guess->slow_c = guess->slowest_c = GAUGE_EARLIER_LOAD * load_c;
        guess->surprise = gauge_square(log_size / GAUGE_SIZE_STD) / 2.0f - (k >= GAUGE_SIZE_GUESSES ? logf(odds) : 0.0f);
    }
}

/* The fastest pair counts as settled within a tick. */
static inline void gauge_drive_guess(const gauge_pack *pack, gauge_guess *guess, const gauge_row *row, const gauge_conditions *now,
                                     float size, float cell_v)
{
    const gauge_parts parts = gauge_parts_at(guess->soc, now->coldness);
    const float resistance = parts.series + parts.fastest + parts.transfer / (1.0f + fabsf(guess->current_c) / GAUGE_TRANSFER_C);
    const float pairs_v = parts.fast * guess->fast_c + parts.slow * guess->slow_c + parts.slowest * guess->slowest_c;
    const float current_c = ((parts.ocv - cell_v) / (size * now->factor) - pairs_v) / gauge_larger(resistance, GAUGE_LEAST_LOAD_C);
    guess->current_c = current_c;
    guess->fast_c += (1.0f - gauge_kept_per_tick[GAUGE_FAST]) * (current_c - guess->fast_c);
    guess->slow_c += (1.0f - gauge_kept_per_tick[GAUGE_SLOW]) * (current_c - guess->slow_c);
    guess->slowest_c += (1.0f - gauge_kept_per_tick[GAUGE_SLOWEST]) * (current_c - guess->slowest_c);
    guess->soc = gauge_clamp(guess->soc - pack->count_scale / 3600.0f * current_c * row->step_s, 0.0f, 1.0f);
}

/* By how far its load has drifted, while the pack drew this share. */
static inline void gauge_judge_guess(gauge_guess *guess, const gauge_row *row, float throttle, float drawn)
{
    float demand = guess->current_c * (GAUGE_HOLDS_CURRENT ? 1.0f : row->voltage / GAUGE_NOMINAL_V);
    if (throttle < GAUGE_NO_SENSOR) demand /= throttle * sqrtf(throttle); /* a propeller's power against its thrust */
    guess->worked_s += row->step_s;
    guess->recent += row->step_s / gauge_smaller(guess->worked_s, GAUGE_DRIFT_S + row->step_s) * (demand - guess->recent);
    guess->usual += row->step_s / guess->worked_s * (demand - guess->usual);
    guess->surprise += GAUGE_DRIFT_EVIDENCE * drawn * logf(1.0f + gauge_square((guess->recent / guess->usual - 1.0f) / GAUGE_STEADY_DRIFT));
}

static inline gauge_sounded gauge_weigh_guesses(gauge_sounding *sounding, const gauge_noise *noise, const gauge_row *row,
                                                const gauge_conditions *now)
{
    float least = GAUGE_HUGE, total = 0.0f, soc = 0.0f, soc_squares = 0.0f, current_c = 0.0f, log_size = 0.0f, size_squares = 0.0f;
    for (int k = 0; k < GAUGE_GUESSES; k++) least = gauge_smaller(least, sounding->guesses[k].surprise);
    for (int k = 0; k < GAUGE_GUESSES; k++) {
        gauge_guess *guess = &sounding->guesses[k];
        const float weight = expf(-(guess->surprise -= least)), its_size = gauge_log_size_of(k);
        total += weight, soc += weight * guess->soc, soc_squares += weight * guess->soc * guess->soc;
        current_c += weight * guess->current_c, log_size += weight * its_size, size_squares += weight * its_size * its_size;
    }
    soc /= total, log_size /= total;
    const float level_v = gauge_rested_v(soc), sag_v = level_v + sounding->bias_v - row->voltage;
    const float doubt_v = sqrtf(gauge_square(GAUGE_CURVE_DOUBT_V + gauge_error_std(&gauge_voltage_errors, soc, now)) +
                                (1.0f - sounding->full) * gauge_square(noise->voltage_offset_v) + gauge_square(GAUGE_SAG_SHAPE_DOUBT * sag_v));
    const float by_curve = gauge_larger(gauge_rested_soc(level_v + doubt_v) - soc, soc - gauge_rested_soc(level_v - doubt_v));
    gauge_sounded sounded;
    sounded.soc = soc, sounded.current_c = current_c / total, sounded.size = expf(log_size);
    sounded.soc_std = sqrtf(soc_squares / total - soc * soc + by_curve * by_curve + gauge_square(GAUGE_LEAST_SOUNDED_STD));
    sounded.current_doubt = sqrtf(size_squares / total - log_size * log_size + gauge_square(GAUGE_LEAST_CURRENT_DOUBT));
    return sounded;
}

/* `load_c` is the pack's load as last believed. */
static inline void gauge_follow_sounding(const gauge_pack *pack, gauge_sounding *sounding, const gauge_row *row,
                                         const gauge_conditions *now, float throttle, float load_c)
{
    const float drawn = load_c * row->step_s / 3600.0f;
    if (!(row->has_temperature > 0.0f)) {
        const float level_v = gauge_rested_v(sounding->guesses[GAUGE_SIZE_GUESSES / 2].soc) + sounding->bias_v;
        const float sag_v = gauge_clamp(level_v - row->voltage, 0.0f, GAUGE_MOST_WARMING_SAG_V);
        sounding->warmth_k += GAUGE_WARMING_K_PER_V * sag_v * drawn - sounding->warmth_k * row->step_s / GAUGE_COOLING_S;
    }
    for (int k = 0; k < GAUGE_GUESSES; k++) {
        gauge_guess *guess = &sounding->guesses[k];
        const float size = expf(gauge_log_size_of(k) - GAUGE_RESISTANCE_PER_KELVIN * sounding->warmth_k);
        gauge_drive_guess(pack, guess, row, now, size, row->voltage - sounding->bias_v);
        if (size * guess->current_c > GAUGE_WORKING_C && !(throttle <= GAUGE_IDLE_THROTTLE)) gauge_judge_guess(guess, row, throttle, drawn);
    }
}
