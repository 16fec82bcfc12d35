/* ---- Weighs the witness against the filter, names the likeliest fault, and settles which of the two to believe. ---- */

typedef struct {
    float last_v, last_c, frozen_s, rises, falls, idle_v, too_high_s, beyond_empty, passed_on;
    int8_t fault; /* one that lasts until a charge or another pack */
    uint8_t is_blind, is_bridged;
    gauge_witness witness;
    gauge_jump jump;
} gauge_watch;

typedef struct {
    float soc, soc_std, gain;
    int32_t fault;
} gauge_verdict;

static inline void gauge_start_watch(gauge_watch *watch, const gauge_filter *state, const gauge_noise *noise, const gauge_row *row,
                                     float soc_std)
{
    gauge_start_witness(&watch->witness, state, noise, soc_std);
    watch->last_v = watch->jump.before_v = row->voltage;
    watch->frozen_s = watch->rises = watch->falls = watch->beyond_empty = watch->passed_on = watch->idle_v = 0.0f;
    watch->jump.size_v = watch->jump.steady_s = 0.0f;
    watch->fault = GAUGE_FAULT_NONE, watch->is_blind = 0;
}

/* A stuck or saturated sensor: the voltage shows gusts, and the current none. */
static inline int gauge_is_frozen(gauge_watch *watch, const gauge_row *row)
{
    if (fabsf(row->current - watch->last_c) < GAUGE_FROZEN_SHARE * row->current && row->current >= GAUGE_WORKING_C) {
        watch->frozen_s += row->step_s;
        watch->rises += GAUGE_GUSTS_GAIN * ((float)(row->voltage > watch->last_v + GAUGE_GUST_V) - watch->rises);
        watch->falls += GAUGE_GUSTS_GAIN * ((float)(row->voltage < watch->last_v - GAUGE_GUST_V) - watch->falls);
    } else {
        watch->frozen_s = watch->rises = watch->falls = 0.0f;
    }
    watch->last_v = row->voltage, watch->last_c = row->current;
    const int is_gusty = watch->is_blind || gauge_smaller(watch->rises, watch->falls) > GAUGE_GUSTY_SHARE;
    return watch->frozen_s > GAUGE_FROZEN_S && is_gusty && !GAUGE_HOLDS_CURRENT;
}

/* A sensor that was dead from the start: it reads nothing, and the voltage goes on falling. */
static inline int gauge_is_draining(gauge_watch *watch, const gauge_row *row)
{
    const gauge_witness *witness = &watch->witness;
    const int is_idle = row->load < GAUGE_NO_LOAD_C && witness->rc_current_c[GAUGE_SLOWEST] > -GAUGE_CHARGED_C && witness->stepped_s == 0.0f;
    if (!(is_idle && witness->x[GAUGE_CHARGE] > GAUGE_KNEE_SOC && witness->x[GAUGE_CHARGE] < GAUGE_TOP_SOC)) {
        watch->idle_v = 0.0f;
        return 0;
    }
    watch->idle_v = gauge_larger(watch->idle_v - GAUGE_IDLE_FALL_V_PER_S * row->step_s, row->voltages[GAUGE_OVER_16S]);
    return row->voltages[GAUGE_OVER_16S] < watch->idle_v - GAUGE_DRAINED_V;
}

static inline int gauge_is_current_wrong(const gauge_watch *watch, const gauge_row *row)
{
    const gauge_witness *witness = &watch->witness;
    const float size_std = sqrtf(gauge_larger(witness->p[GAUGE_SERIES_SIZE][GAUGE_SERIES_SIZE], 0.0f));
    const int is_lost = watch->is_blind && (row->held_s == 0.0f || row->held_s * fabsf(row->current) > 3600.0f * GAUGE_UNSEEN_CHARGE);
    return fabsf(witness->unseen) > GAUGE_UNSEEN_CHARGE || witness->x[GAUGE_SERIES_SIZE] + GAUGE_NONSENSE_STDS * size_std < GAUGE_NONSENSE_SIZE || is_lost;
}

/* Hears this tick before the filter does. Returns whether another pack seems to be there. */
static inline int gauge_cross_examine(const gauge_pack *pack, gauge_watch *watch, const gauge_row *row, float knee_rate)
{
    gauge_witness *witness = &watch->witness;
    const int was_blind = watch->is_blind, was_bridged = watch->is_bridged;
    gauge_predict_witness(pack, witness, row);
    watch->is_bridged = row->bridged_s > 0.0f;
    if (watch->is_bridged || was_bridged) { /* this voltage was filled in, and would smooth a jump away */
        watch->jump.before_v = 0.0f;
        return 0;
    }
    watch->is_blind = gauge_is_frozen(watch, row) || row->held_s > 0.0f;
    if (watch->is_blind && !was_blind) gauge_open_hidden(witness, GAUGE_BLIND_DOUBT * GAUGE_LOAD_C);
    const gauge_conditions now = gauge_conditions_of(row);
    const gauge_forecast heard = gauge_hear_voltage(witness, row, &now);
    const int may_be_fuller = !watch->is_blind && gauge_is_fuller(witness, row->voltage + heard.sag_v / 2.0f, &now);
    const int has_jumped = gauge_follow_jump(&watch->jump, witness, row, may_be_fuller);
    if (watch->jump.size_v == 0.0f) {
        const int is_ending = witness->x[GAUGE_CHARGE] < GAUGE_KNEE_SOC || (knee_rate > GAUGE_KNEE_RATE && witness->counted > GAUGE_KNEE_CHARGE);
        gauge_update_witness(witness, row, heard, gauge_is_open(witness) || !is_ending, watch->is_blind);
    }
    if (gauge_is_draining(watch, row) && !gauge_is_open(witness)) {
        gauge_open_hidden(witness, GAUGE_LOAD_C);
        if (watch->fault == GAUGE_FAULT_NONE) watch->fault = GAUGE_FAULT_CURRENT;
    }
    if (watch->fault != GAUGE_FAULT_CELLS && gauge_is_current_wrong(watch, row)) watch->fault = GAUGE_FAULT_CURRENT;
    return has_jumped;
}

/* From here on the row holds the current that the voltage tells, with what the count has missed so far. */
static inline void gauge_mend_current(const gauge_pack *pack, gauge_watch *watch, gauge_row *row)
{
    row->current += watch->witness.x[GAUGE_HIDDEN];
    row->used += (watch->witness.unseen - watch->passed_on) / pack->count_scale;
    watch->passed_on = watch->witness.unseen;
}

/* Of a voltage that this pack cannot have. */
static inline int gauge_misfit_fault(gauge_watch *watch, const gauge_row *row)
{
    const float excess_v = row->voltage - GAUGE_CHARGE_LIMIT_V;
    watch->too_high_s = excess_v > GAUGE_CURVE_EXCESS_V && row->current > -GAUGE_TRICKLE_C ? watch->too_high_s + row->step_s : 0.0f;
    watch->beyond_empty = watch->witness.x[GAUGE_CHARGE] < GAUGE_EMPTY_SOC ? watch->beyond_empty + row->used : 0.0f;
    if (watch->too_high_s > GAUGE_TOO_HIGH_S) return excess_v > GAUGE_CELLS_EXCESS_V ? GAUGE_FAULT_CELLS : GAUGE_FAULT_CURVE;
    return watch->beyond_empty > GAUGE_BEYOND_EMPTY ? GAUGE_FAULT_CURVE : GAUGE_FAULT_NONE;
}

/* A lasting load leaves errors that held-out logs, with their usual loads, do not show. */
static inline float gauge_burdened_std(const gauge_row *row, float soc_std)
{
    const float burden = gauge_clamp(row->currents[GAUGE_OVER_256S] / GAUGE_LOAD_C - GAUGE_LIGHT_LOAD, 0.0f, GAUGE_MOST_BURDEN);
    return sqrtf(soc_std * soc_std + gauge_square(GAUGE_BURDEN_STD * burden));
}

/* The hidden load may just have ended, so the answer leans toward, and its band holds, the SoC without one. */
static inline gauge_verdict gauge_blind_verdict(const gauge_witness *witness, const gauge_row *row)
{
    const float ohm_ah = GAUGE_SERIES_V + GAUGE_POLAR_V;
    const float lowest = gauge_rested_soc(row->voltages[GAUGE_OVER_16S] + ohm_ah * gauge_larger(row->currents[GAUGE_OVER_16S], 0.0f));
    const float above = gauge_larger(witness->x[GAUGE_CHARGE] - lowest, 0.0f);
    const float variance = gauge_square(GAUGE_BLIND_STDS) * gauge_larger(witness->p[GAUGE_CHARGE][GAUGE_CHARGE], 0.0f) +
                           gauge_square(GAUGE_UNSEEN_DOUBT * gauge_smaller(witness->unseen, 1.0f));
    const float std = gauge_larger(sqrtf(variance + gauge_square(GAUGE_BLIND_STD)), (1.0f - GAUGE_BLIND_LEAN) * above / GAUGE_DISPUTE_STDS);
    const gauge_verdict verdict = {witness->x[GAUGE_CHARGE] - GAUGE_BLIND_LEAN * above, std, witness->x[GAUGE_SHORTFALL], GAUGE_FAULT_CURRENT};
    return verdict;
}

static inline gauge_verdict gauge_give_verdict(gauge_watch *watch, const gauge_filter *state, const gauge_row *row, float soc_std)
{
    const gauge_witness *witness = &watch->witness;
    if (watch->fault == GAUGE_FAULT_CURRENT) return gauge_blind_verdict(witness, row);
    const float soc = state->x[GAUGE_SOC], seen = witness->x[GAUGE_CHARGE], shortfall = witness->x[GAUGE_SHORTFALL];
    const float stds = fabsf(shortfall) / sqrtf(gauge_larger(witness->p[GAUGE_SHORTFALL][GAUGE_SHORTFALL], 1e-12f));
    const int is_emptier = shortfall > 0.0f;
    const float missed = fabsf(shortfall * witness->counted);
    const float dispute = gauge_smaller(missed, gauge_larger(is_emptier ? soc - seen : seen - soc, 0.0f));
    const int is_disputed = (dispute > GAUGE_LEAST_DISPUTE && stds > (is_emptier ? GAUGE_EMPTIER_STDS : GAUGE_FULLER_STDS)) ||
                            (is_emptier && dispute > GAUGE_GRAVE_DISPUTE && stds > GAUGE_GRAVE_STDS);
    if (watch->fault == GAUGE_FAULT_NONE && (is_disputed || gauge_smaller(shortfall, state->x[GAUGE_GAIN]) > GAUGE_AGREED_SHORTFALL))
        watch->fault = GAUGE_FAULT_CAPACITY;
    const int misfit = gauge_misfit_fault(watch, row);
    if (misfit > watch->fault) watch->fault = (int8_t)misfit;

    gauge_verdict verdict = {soc, soc_std, state->x[GAUGE_GAIN], watch->fault};
    if (watch->fault != GAUGE_FAULT_NONE) {
        const float least_std = gauge_larger(soc_std, watch->fault == GAUGE_FAULT_CAPACITY ? GAUGE_DISPUTED_STD : GAUGE_UNKNOWN_STD);
        verdict.soc_std = gauge_larger(least_std, gauge_smaller(gauge_larger(missed, fabsf(soc - seen)), 1.0f) / GAUGE_DISPUTE_STDS);
        verdict.soc = gauge_smaller(soc, seen), verdict.gain = gauge_larger(shortfall, verdict.gain);
    } else {
        const float lean = gauge_clamp((stds - (GAUGE_IS_TRAINED ? GAUGE_LEAN_FROM : GAUGE_STRANGER_LEAN_FROM)) / GAUGE_LEAN_OVER, 0.0f, 1.0f);
        verdict.soc_std = sqrtf(soc_std * soc_std + gauge_square(GAUGE_LEAN_BAND * lean * dispute) + gauge_square(witness->unseen));
        if (watch->jump.size_v > 0.0f) {
            verdict.soc_std = gauge_larger(verdict.soc_std, GAUGE_UNKNOWN_STD);
            if (witness->stepped_s > GAUGE_LAG_S) verdict.fault = GAUGE_FAULT_OTHER_PACK;
        } else if (row->held_s > GAUGE_MISSING_S) {
            verdict.fault = GAUGE_FAULT_CURRENT;
        }
    }
    return verdict;
}
