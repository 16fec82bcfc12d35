/* ---- The queue. It is a ring buffer without locks, so it allows one writer and one reader on one core. ---- */

/* The counters wrap around at 2^32, so the size must divide that. Any other size makes this array's length negative. */
typedef char gauge_impl_queue_size_must_be_a_power_of_two[(GAUGE_QUEUE_SAMPLES & (GAUGE_QUEUE_SAMPLES - 1u)) ? -1 : 1];

/* One call of gauge_pump works through at most this many intervals of the features' time grid, to bound its cost. */
#if GAUGE_IS_SMALL
#define GAUGE_IMPL_PUMPED_INTERVALS 16
#else
#define GAUGE_IMPL_PUMPED_INTERVALS (GAUGE_IMPL_HOP_SAMPLES < 16 ? GAUGE_IMPL_HOP_SAMPLES : 16)
#endif

struct gauge_queue {
    volatile float samples[GAUGE_QUEUE_SAMPLES][4]; /* the arguments of gauge_step */
    volatile uint32_t written;                      /* the number of samples added */
    volatile uint32_t read;                         /* the number of samples removed */
    volatile uint32_t lost;                         /* the number of samples that found the queue full */
    uint32_t lost_reported;                         /* the value of `lost` that the reader saw last */
    float lost_s;                                   /* the lost samples' time, which is added to the next sample's */
};

static inline void gauge_enqueue(gauge_queue *queue, float dt_s, float voltage_v, float current_a, float temperature_c)
{
    const uint32_t written = queue->written;
    if (written - queue->read >= GAUGE_QUEUE_SAMPLES) {
        if (gauge_impl_is_within(dt_s, 0.0f, GAUGE_IMPL_MAX_STEP_S)) {
            queue->lost_s += dt_s;
        }
        queue->lost = queue->lost + 1u;
        return;
    }
    volatile float *slot = queue->samples[written % GAUGE_QUEUE_SAMPLES];
    slot[0] = gauge_impl_sanitised(dt_s) + queue->lost_s;
    slot[1] = voltage_v;
    slot[2] = current_a;
    slot[3] = temperature_c;
    queue->lost_s = 0.0f;
    queue->written = written + 1u;
}

static inline unsigned gauge_pump(gauge_state *state, gauge_queue *queue)
{
    const uint32_t lost = queue->lost;
    const uint32_t next = queue->read;
    unsigned status = lost == queue->lost_reported ? 0u : (unsigned)GAUGE_OVERRUN;
    queue->lost_reported = lost;
    if (!state->pipeline.is_behind && next != queue->written) {
        const volatile float *slot = queue->samples[next % GAUGE_QUEUE_SAMPLES];
        const float dt_s = slot[0];
        const float voltage_v = slot[1];
        const float current_a = slot[2];
        const float temperature_c = slot[3];
        queue->read = next + 1u;
        status |= gauge_impl_accept_sample(state, dt_s, voltage_v, current_a, temperature_c);
    }
    if (state->pipeline.is_behind) {
        status |= gauge_impl_advance(state, GAUGE_IMPL_PUMPED_INTERVALS);
    }
    return gauge_impl_with_wrong_pack(state, status);
}

static inline int gauge_is_busy(const gauge_state *state, const gauge_queue *queue)
{
    return state->pipeline.is_behind || queue->read != queue->written;
}

static inline unsigned gauge_drain(gauge_state *state, gauge_queue *queue)
{
    /* Samples that arrive from here on wait for the next call, so that this one always ends. */
    const uint32_t written = queue->written;
    unsigned status = GAUGE_OK;
    do {
        status |= gauge_pump(state, queue);
    } while (state->pipeline.is_behind || (int32_t)(written - queue->read) > 0);
    return status;
}
