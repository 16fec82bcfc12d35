/* ---- The load to come: the present one for as long as it is likely to last, and the usual one after that. ---- */

typedef struct {
    float energy, seconds;
} gauge_stretch_of_load;

typedef struct {
    float demand, flown_s, recent, gusts, bursts, usual, usual_s, swing, changes, charging_s, idled;
    gauge_stretch_of_load departure, pause;
} gauge_load;

typedef struct {
    float expected, doubt;
} gauge_demand;

static inline void gauge_usual_load(gauge_load *load)
{
    load->demand = load->recent = load->usual = GAUGE_TYPICAL_DEMAND;
    load->flown_s = GAUGE_PRIOR_S, load->usual_s = GAUGE_TYPICAL_S;
    load->swing = GAUGE_TYPICAL_SWING, load->changes = GAUGE_TYPICAL_CHANGES;
}

static inline float gauge_demand_of(const gauge_row *row) { return row->current * (GAUGE_HOLDS_CURRENT ? GAUGE_NOMINAL_V : row->voltage); }

static inline int gauge_is_working(const gauge_load *load, const gauge_row *row)
{
    return row->current >= (load->idled > GAUGE_LIGHT_WORK ? GAUGE_TRICKLE_C : GAUGE_WORKING_C);
}

static inline int gauge_is_charging(const gauge_load *load) { return load->charging_s > GAUGE_BRAKING_S; }

static inline void gauge_extend(gauge_stretch_of_load *stretch, float demand, float seconds)
{
    stretch->energy += demand * seconds;
    stretch->seconds += seconds;
}

/* The departure is over, and becomes part of the present load. */
static inline void gauge_settle(gauge_load *load)
{
    load->flown_s = gauge_smaller(load->flown_s, GAUGE_AVERAGE_S) + load->departure.seconds;
    load->demand += (load->departure.energy - load->demand * load->departure.seconds) / load->flown_s;
    load->departure.energy = load->departure.seconds = 0.0f;
}

static inline void gauge_follow_present(gauge_load *load, float demand, float seconds)
{
    const float away = load->recent / gauge_larger(load->demand, GAUGE_LEAST_DEMAND) - 1.0f;
    const float limit = gauge_larger(gauge_square(GAUGE_LEAST_CHANGE), gauge_square(GAUGE_CHANGE_GUSTS) * load->gusts);
    gauge_extend(&load->departure, demand, seconds);
    if (load->flown_s < GAUGE_LASTING_S || away * away < limit) {
        if (load->flown_s >= GAUGE_LASTING_S) {
            load->gusts += gauge_smaller(load->departure.seconds / GAUGE_AVERAGE_S, 1.0f) * (away * away - load->gusts);
        }
        gauge_settle(load);
    } else if (load->departure.seconds >= GAUGE_LASTING_S) {
        load->flown_s = 0.0f, load->changes += 1.0f;
        gauge_settle(load);
    }
}

static inline void gauge_take_demand(gauge_load *load, float demand, float seconds)
{
    load->recent += seconds / (seconds + gauge_smaller(load->flown_s, GAUGE_RECENT_S)) * (demand - load->recent);
    load->bursts += seconds / (seconds + gauge_smaller(load->usual_s, GAUGE_BURSTS_S)) * (gauge_square(demand - load->recent) - load->bursts);
    if (load->usual_s > GAUGE_USUAL_S) load->changes *= GAUGE_USUAL_S / load->usual_s, load->usual_s = GAUGE_USUAL_S;
    load->usual_s += seconds;
    const float gain = seconds / load->usual_s;
    load->usual += gain * (demand - load->usual);
    load->swing += gain * (gauge_square(load->recent / gauge_larger(load->usual, GAUGE_LEAST_DEMAND) - 1.0f) - load->swing);
    gauge_follow_present(load, demand, seconds);
}

static inline void gauge_follow_load(gauge_load *load, const gauge_row *row)
{
    const float demand = gauge_demand_of(row);
    load->charging_s = row->current < -GAUGE_TRICKLE_C ? load->charging_s + GAUGE_TICK_S : 0.0f;
    load->idled = gauge_clamp(load->idled + (row->current < GAUGE_WORKING_C ? row->used : -row->used), 0.0f, 2.0f * GAUGE_LIGHT_WORK);
    if (!gauge_is_working(load, row)) {
        gauge_extend(&load->pause, demand, gauge_is_charging(load) ? GAUGE_PAUSE_S : GAUGE_TICK_S);
        return;
    }
    if (GAUGE_PAUSES_COUNT && load->flown_s > GAUGE_PRIOR_S && load->pause.seconds > 0.0f && load->pause.seconds < GAUGE_PAUSE_S) {
        gauge_take_demand(load, load->pause.energy / load->pause.seconds, load->pause.seconds);
    }
    load->pause.energy = load->pause.seconds = 0.0f;
    gauge_take_demand(load, demand, GAUGE_TICK_S);
}

/* The mean while this much `energy` is drawn, in demand times seconds. */
static inline gauge_demand gauge_coming_demand(const gauge_load *load, float energy)
{
    const float horizon_s = energy / gauge_larger(load->usual, GAUGE_LEAST_DEMAND);
    const float changes = gauge_larger(load->changes - GAUGE_FREE_CHANGES, 0.0f);
    const float lasting = 1.0f / (1.0f + horizon_s * changes / load->usual_s); /* the present load's share of that time */
    const float expected = gauge_larger(lasting * load->demand + (1.0f - lasting) * load->usual, GAUGE_LEAST_DEMAND);
    const float restless = load->swing * gauge_square(load->usual / expected) * (1.0f - lasting) * (lasting + 1.0f / (1.0f + changes));
    const float unsettled = GAUGE_PRIOR_DOUBT * GAUGE_PRIOR_S / load->flown_s;
    const gauge_demand demand = {expected, sqrtf(restless + gauge_square(GAUGE_GUST_DRIFT) * load->gusts + unsettled * unsettled)};
    return demand;
}

/* That at which the pack is likely to meet its cut-off. */
static inline float gauge_peak_demand(const gauge_load *load)
{
    const float changes = gauge_larger(load->changes - GAUGE_FREE_CHANGES, 0.0f), restless = changes / (1.0f + changes);
    const float heavy = load->usual * (1.0f + GAUGE_SWING_STDS * sqrtf(load->swing));
    return load->demand + restless * (heavy + GAUGE_BURST_STDS * sqrtf(load->bursts) - load->demand);
}
