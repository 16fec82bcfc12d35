/* ---- State. The caller owns it; its fields are open to logging but are no stable interface. ---- */

/* Bits of what gauge_step returns. */
enum {
    GAUGE_OK = 0,
    GAUGE_BAD_TIME = 1,        /* dt_s was negative, absurd or NaN: the sample was skipped */
    GAUGE_BAD_VOLTAGE = 2,     /* impossible or NaN: the sample was skipped, its time kept */
    GAUGE_BAD_CURRENT = 4,     /* likewise; after three seconds the last current stands in, and before any, the voltage */
    GAUGE_BAD_TEMPERATURE = 8, /* impossible: taken as no sensor */
    GAUGE_GAP = 16,            /* after a gap, a restore or an unsettled start: the averages started again */
    GAUGE_PACK_SWAPPED = 32,   /* the voltage is another pack's: the filter started again */
    GAUGE_BAD_SAVE = 64,       /* gauge_restore or gauge_recall was given damaged data, or data that does not fit */
    GAUGE_OVERRUN = 128        /* the queue was full and lost samples; their time was kept */
};

/* What outlives a reboot. */
typedef struct {
    gauge_core core;
#ifdef GAUGE_WITH_HEALTH
    gauge_filter health;
#endif
    gauge_sum used; /* share of the rated capacity */
} gauge_lasting;

typedef struct {
    gauge_lasting lasting;
    gauge_gate gate;
    gauge_stream stream;
    float skipped_s, off_s, excess, deficit_v, throttle;
    float stale_s; /* since the last tick */
    uint32_t running;
} gauge_state;
