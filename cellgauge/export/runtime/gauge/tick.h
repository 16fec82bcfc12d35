/* ---- One tick of the whole gauge: the witness, the filter, the verdict, and the outlook. ---- */

typedef struct {
    gauge_pack pack;
    gauge_verdict verdict;
    float reserve;
    gauge_filter filter;
    uint32_t is_sounding; /* by the voltage alone, in place of the filter and the watch */
    union {
        gauge_watch watch;
        gauge_sounding sounding;
    } either;
    gauge_outlook outlook;
    gauge_packs packs;
} gauge_core;

typedef struct {
    float soc, soc_std, remaining_s, usable_soc, empty_s, safe_s;
    int32_t fault;
} gauge_answers;

/* The witness and the filter. Returns what became of the filter. */
GAUGE_SELDOM int gauge_follow_charge(gauge_core *core, const gauge_noise *noise, gauge_row *row, const gauge_learned *learned)
{
    const gauge_pack *pack = &core->pack;
    gauge_filter *state = &core->filter;
    const gauge_known known = gauge_known_of(&core->packs.present), unknown = {0.0f, 0.0f, 0.0f, 0.0f, 0.0f};
    const gauge_known other = core->packs.is_recalled ? known : unknown;
    if (state->started && gauge_cross_examine(pack, &core->either.watch, row, core->outlook.knee.rate)) return gauge_start_again(state, noise, row, other);
    if (state->started && core->either.watch.fault == GAUGE_FAULT_CURRENT && row->gap_std == 0.0f) {
        gauge_mend_current(pack, &core->either.watch, row);
        gauge_count_blindly(pack, state, noise, row, core->verdict.soc);
        return GAUGE_CONTINUED;
    }
    gauge_mind_charger(state, row);
    gauge_forget_habits(state, noise, row);
    return gauge_filter_tick(pack, state, noise, row, learned, known, other);
}

static inline int gauge_run_tick(gauge_core *core, const gauge_noise *noise, gauge_row *row, const gauge_learned *learned, float deficit_v)
{
    const gauge_pack *pack = &core->pack;
    gauge_outlook *outlook = &core->outlook;
    gauge_watch *watch = &core->either.watch;
    if (GAUGE_CAN_SOUND && core->is_sounding) gauge_zero(watch, sizeof *watch), core->is_sounding = 0;
    const int outcome = gauge_follow_charge(core, noise, row, learned);
    const float soc_std = gauge_stated_std(&core->filter, noise);
    if (outcome == GAUGE_SWAPPED && !core->packs.is_recalled) gauge_leave_pack(pack, outlook, &core->packs);
    else if (outcome != GAUGE_CONTINUED) gauge_learn_flight(&core->packs.present, &outlook->found, &outlook->depth);
    if (outcome != GAUGE_CONTINUED) gauge_meet_pack(outlook, &core->filter);
    /* A charge wipes the slate. */
    if (outcome != GAUGE_CONTINUED || (gauge_is_charging(&outlook->load) && !gauge_is_open(&watch->witness)))
        gauge_start_watch(watch, &core->filter, noise, row, soc_std);
    core->packs.is_recalled = 0;
    const gauge_verdict verdict = core->verdict = gauge_give_verdict(watch, &core->filter, row, gauge_burdened_std(row, soc_std));
    gauge_take_deficit(outlook, deficit_v);
    const float most_strength = verdict.fault == GAUGE_FAULT_CAPACITY && verdict.gain > 0.0f ? 1.0f / (1.0f + verdict.gain) : GAUGE_HUGE;
    gauge_look_ahead(pack, outlook, &core->packs.present, &core->filter, row, soc_std, most_strength);
    if (watch->fault == GAUGE_FAULT_CURRENT || watch->fault == GAUGE_FAULT_CELLS) { /* such a flight must not be remembered */
        outlook->found.reach = 0.0f;
        outlook->depth.std = gauge_larger(outlook->depth.std, verdict.soc_std);
    }
    return outcome;
}

/* At the start, and after a gap. The filter only lends its search. */
static inline int gauge_begin_sounding(gauge_core *core, const gauge_noise *noise, const gauge_row *row, const gauge_conditions *now, float throttle)
{
    gauge_reset(&core->filter, noise, row, now, gauge_known_of(&core->packs.present));
    const gauge_seen seen = gauge_search(&core->filter, noise, row, now);
    gauge_start_sounding(&core->either.sounding, row, now, &seen, throttle);
    gauge_learn_flight(&core->packs.present, &core->outlook.found, &core->outlook.depth);
    gauge_meet_pack(&core->outlook, &core->filter);
    const int is_other = core->is_sounding && seen.soc > core->verdict.soc + GAUGE_SOUNDED_SWAP && row->step_s > GAUGE_SETTLE_S;
    core->filter.started = 0, core->is_sounding = 1;
    return is_other ? GAUGE_SWAPPED : GAUGE_STARTED;
}

/* With no current. From here on the row holds the one that the voltage tells. */
GAUGE_SELDOM int gauge_run_voltage_tick(gauge_core *core, const gauge_noise *noise, gauge_row *row, float throttle, float deficit_v)
{
    const gauge_pack *pack = &core->pack;
    gauge_sounding *sounding = &core->either.sounding;
    gauge_verdict *verdict = &core->verdict;
    const gauge_conditions now = gauge_conditions_of(row);
    int outcome = GAUGE_CONTINUED;
    if (row->gap_std > 0.0f || !core->is_sounding) outcome = gauge_begin_sounding(core, noise, row, &now, throttle);
    else gauge_follow_sounding(pack, sounding, row, &now, throttle, core->outlook.load.demand / GAUGE_NOMINAL_V);
    const gauge_sounded sounded = gauge_weigh_guesses(sounding, noise, row, &now);
    const float excess_v = row->voltages[GAUGE_OVER_4S] - GAUGE_CHARGE_LIMIT_V;
    row->current = throttle <= GAUGE_IDLE_THROTTLE ? gauge_smaller(sounded.current_c, 0.0f) : sounded.current_c;
    row->used = row->current * (GAUGE_TICK_S / 3600.0f);
    verdict->soc = sounded.soc, verdict->soc_std = sounded.soc_std, verdict->gain = 0.0f, verdict->fault = GAUGE_FAULT_NO_CURRENT;
    if (excess_v > GAUGE_CURVE_EXCESS_V) {
        verdict->fault = excess_v > GAUGE_CELLS_EXCESS_V ? GAUGE_FAULT_CELLS : GAUGE_FAULT_CURVE;
        verdict->soc_std = gauge_larger(sounded.soc_std, GAUGE_UNKNOWN_STD);
    }
    gauge_take_deficit(&core->outlook, deficit_v);
    gauge_look_ahead_by_voltage(pack, &core->outlook, row, &now, &sounded, sounding->bias_v);
    return outcome;
}

static inline gauge_answers gauge_answers_of(const gauge_core *core, const gauge_row *row)
{
    const gauge_pack *pack = &core->pack;
    const gauge_outlook *outlook = &core->outlook;
    const gauge_verdict *verdict = &core->verdict;
    const float reserve_s = gauge_time_to_reserve_s(pack, &outlook->load, row, verdict->soc, verdict->gain, core->reserve);
    const gauge_answers answers = {verdict->soc,        verdict->soc_std, gauge_smaller(reserve_s, outlook->empty_s),
                                   outlook->usable_soc, outlook->empty_s, outlook->safe_s, verdict->fault};
    return answers;
}

static inline float gauge_working_current_c(const gauge_core *core, const gauge_row *row)
{
    return gauge_is_working(&core->outlook.load, row) ? row->current : 0.0f;
}

/* While every sample is skipped, the last load is taken to go on. */
static inline gauge_answers gauge_aged(const gauge_pack *pack, gauge_answers last, float current_c, float stale_s)
{
    if (stale_s <= GAUGE_TICK_S + GAUGE_STALE_AFTER_S) return last;
    const float hours = stale_s / 3600.0f, flown_s = current_c > 0.0f ? stale_s : 0.0f;
    const float doubt = gauge_smaller(GAUGE_STALE_LOAD_DOUBT * gauge_larger(current_c, GAUGE_LOAD_C) * hours, 1.0f);
    gauge_answers now;
    now.soc = gauge_larger(last.soc - current_c * hours * pack->count_scale, 0.0f);
    now.soc_std = sqrtf(last.soc_std * last.soc_std + doubt * doubt);
    now.remaining_s = gauge_larger(last.remaining_s - flown_s, 0.0f);
    now.empty_s = gauge_larger(last.empty_s - flown_s, 0.0f);
    now.usable_soc = now.empty_s > 0.0f ? last.usable_soc * now.empty_s / last.empty_s : 0.0f;
    now.safe_s = gauge_larger(last.safe_s - stale_s, 0.0f);
    now.fault = GAUGE_FAULT_NO_READING;
    return now;
}
