/* ---- Another pack, put in with no gap to tell of it: the voltage jumps for no reason, and then holds still. ---- */

typedef struct {
    float size_v, before_v, level_v, steady_s;
} gauge_jump;

static inline int gauge_is_resting(const gauge_row *row) { return fabsf(row->current) < GAUGE_REST_SHARE * GAUGE_LOAD_C; }

/* A spent pack springs back further than any model says, but never to a much fuller one's voltage. */
static inline int gauge_is_fuller(const gauge_witness *witness, float unloaded_v, const gauge_conditions *now)
{
    return unloaded_v > gauge_ocv_at(gauge_smaller(witness->x[GAUGE_CHARGE] + GAUGE_FULLER_SOC, GAUGE_FULL_SOC), now->coldness);
}

/* Returns whether the jump has held long enough to be another pack's. */
static inline int gauge_follow_jump(gauge_jump *jump, const gauge_witness *witness, const gauge_row *row, int may_be_fuller)
{
    if (jump->before_v == 0.0f) jump->before_v = row->voltage - witness->surprise_v; /* after a dropout */
    const float moved_v = row->voltage - jump->before_v, drift_v = row->voltage - jump->level_v;
    const int resting = gauge_is_resting(row);
    float surprise_v = witness->surprise_v;
    if (surprise_v > 0.0f) /* when a hidden load ends, the voltage rises by its sag */
        surprise_v = may_be_fuller ? gauge_larger(surprise_v + 2.0f * witness->h[GAUGE_HIDDEN] * witness->x[GAUGE_HIDDEN], 0.0f) : 0.0f;
    const float size_v = moved_v * surprise_v > 0.0f ? gauge_smaller(fabsf(moved_v), fabsf(surprise_v)) : 0.0f;
    const int is_jump = witness->stepped_s > 0.0f && size_v >= GAUGE_LEAST_JUMP_V && (resting || (moved_v > 0.0f && size_v > GAUGE_PLAIN_JUMP_V));
    const float still_v = GAUGE_STEADY_V + GAUGE_STEADY_SHARE * size_v + GAUGE_STEADY_STDS * sqrtf(witness->unrest);
    const int has_moved = jump->size_v == 0.0f || (resting && fabsf(drift_v) > still_v);
    const int is_load = has_moved && jump->steady_s > 0.0f && moved_v < 0.0f && drift_v > -GAUGE_LEAST_JUMP_V && drift_v < 0.0f;
    if (is_load || !is_jump) {
        jump->size_v = jump->steady_s = 0.0f;
        /* A step's first tick may hold only part of it. */
        if (witness->stepped_s == 0.0f || witness->stepped_s >= GAUGE_LAG_S) jump->before_v = row->voltage;
        return 0;
    }
    jump->size_v = size_v, jump->steady_s = has_moved ? 0.0f : jump->steady_s + row->step_s;
    if (has_moved) jump->level_v = row->voltage;
    const float needed_s = moved_v < 0.0f ? GAUGE_EMPTIER_S : GAUGE_FULLER_S;
    return jump->steady_s >= (resting && size_v > 2.0f * GAUGE_PLAIN_JUMP_V ? GAUGE_PLAIN_S : needed_s);
}
