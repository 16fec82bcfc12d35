/* ---- The state of a gauge. A tick is one run of the filter, which happens once a second. ---- */

/* These bits mark the settings that were given at run time. A restore keeps those, even in another export. */
enum {
    GAUGE_IMPL_CHOSE_PACK = 1,
    GAUGE_IMPL_CHOSE_SOH = 2,
    GAUGE_IMPL_CHOSE_CUTOFF = 4,
    GAUGE_IMPL_CHOSE_RESERVE = 8,
    GAUGE_IMPL_CHOSE_FIXED_PACK = 16
};

#if GAUGE_IS_SMALL
typedef gauge_impl_small_core_state gauge_impl_core_state;
typedef gauge_impl_small_pipeline_state gauge_impl_pipeline_state;

#endif
/* This part of the state is saved across a reboot. */
typedef struct {
    gauge_impl_core_state core;
    gauge_impl_sum used; /* the charge drawn, as a share of the rated capacity */
    uint32_t chosen;     /* the CHOSE bits */
} gauge_impl_persistent_state;

struct gauge_state {
    gauge_impl_persistent_state persistent;
    gauge_impl_pipeline_state pipeline;
    float temperature_c;     /* the newest temperature, or GAUGE_NO_SENSOR */
    float deficit_v;         /* how far the weakest cell lies below the mean, or GAUGE_NO_SENSOR */
    float stale_s;           /* the time since the last tick */
#if !GAUGE_IS_SMALL
    gauge_impl_watchdog_state watchdog;
    float excess;            /* how many standard deviations the learned model's inputs lie outside their range */
    float throttle;          /* the newest throttle, or GAUGE_NO_SENSOR */
    uint16_t lowest_cell;    /* the weakest cell's number, from 1 */
    uint16_t unwatched_left; /* how many more samples may bypass the watchdog */
#endif
    uint8_t is_wrong_pack;   /* whether the last tick's voltage cannot be this pack's */
};

/* Returns whether the gauge has had a usable sample, and so has answers. */
static inline int gauge_impl_is_running(const gauge_state *state)
{
    return (int)state->pipeline.gate.is_started;
}
