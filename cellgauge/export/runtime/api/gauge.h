/* ---- Options. Define them before you include this header, and alike in every source file. ----
 *
#if !GAUGE_IS_SMALL
 * GAUGE_WITH_VOLTAGE_ONLY  lets a trained model run without a current sensor, for 3 KB of flash. A built-in model
 *                          always can.
 * GAUGE_WITH_EXCITATION    adds the generators of test currents.
#endif
 * GAUGE_QUEUE_SAMPLES      is the number of samples that a gauge_queue holds. It must be a power of two. */
#ifndef GAUGE_QUEUE_SAMPLES
#define GAUGE_QUEUE_SAMPLES 64u
#endif

/* ---- Settings. The gauge starts with these, and the gauge_set_ functions change them at run time. ----
 *
 * GAUGE_CELLS        is the number of cells in series.
 * GAUGE_CAPACITY_AH  is the rated capacity.
 * GAUGE_SOH          is the state of health (SoH): the present capacity as a share of the rated one.
 * GAUGE_CUTOFF_V     is the voltage of one cell, under load, at which the pack is spent.
 * GAUGE_FIXED_PACK   is 1 if the battery is built in, and so is never taken for another one. */
#define GAUGE_CELLS $cells
#define GAUGE_CAPACITY_AH $capacity_ah
#define GAUGE_SOH $soh
#define GAUGE_CUTOFF_V $cutoff_v
#define GAUGE_FIXED_PACK $fixed_pack
#if !GAUGE_IS_SMALL
/* This is the state of charge (SoC), from 0 to 1, to which gauge_remaining_s counts down. */
#define GAUGE_RESERVE $reserve
#endif

/* ---- Facts of the model. A current of 1 C draws the rated capacity in an hour. ---- */

#if GAUGE_IS_SMALL
#define GAUGE_IS_SMALL 1 /* This is the small build, which has no warning and no isolation of faults. */
#else
#define GAUGE_IS_SMALL 0 /* This is the full build. */
#define GAUGE_RATE_HZ $rate_hz /* Any sample rate works, but the impedance needs about this one. */
#endif
#define GAUGE_LOAD_C $load_c /* This is the typical load. */
#define GAUGE_SERIES_V $series_v /* A load of 1 C drops one cell's voltage this far at once, */
#define GAUGE_POLAR_V $polar_v /* and this much further as the cell polarises. */

/* ---- Special arguments. ---- */

/* Pass this for a reading that you lack. NAN means the same, but is unsafe under -ffast-math. */
#define GAUGE_NO_SENSOR $no_sensor
#if !GAUGE_IS_SMALL
/* Pass this as `landing_a` if landing draws as much current as the take-off did, as on a VTOL aircraft. */
#define GAUGE_AS_TAKE_OFF $as_take_off
#endif

/* ---- Status bits. A function that returns `unsigned` returns GAUGE_OK, or several of the others joined by |. ---- */

enum {
    GAUGE_OK = 0,
#if GAUGE_IS_SMALL
    /* `dt_s` was negative, NaN or over 1e7 s. The sample was skipped. */
#else
    /* `dt_s` was negative, NaN or over 1e7 s. The sample was skipped, unless it undid a stray step of the clock. */
#endif
    GAUGE_BAD_TIME = 1,
    /* The voltage was NaN or outside 1 to 5 V a cell. The sample was skipped, but its time was counted. */
    GAUGE_BAD_VOLTAGE = 2,
    /* The current was missing or over 250 C. The sample was skipped, but its time was counted. After three seconds
#if GAUGE_IS_SMALL
     * the last good current stands in, or 0 if there has never been one. */
#else
     * the last good current stands in. If there has never been one, the gauge works from the voltage alone. */
#endif
    GAUGE_BAD_CURRENT = 4,
    /* The temperature was outside -60 to 150 degrees Celsius, and was treated as GAUGE_NO_SENSOR. */
    GAUGE_BAD_TEMPERATURE = 8,
    /* The averages started again, after a gap in the samples, a restore or an unsettled start. */
    GAUGE_GAP = 16,
    /* The voltage is another pack's, so the filter started again. */
    GAUGE_PACK_SWAPPED = 32,
    /* The stored bytes were damaged, or do not fit this pack. */
    GAUGE_BAD_SAVE = 64,
    /* The queue was full and lost samples. Their time was counted. */
    GAUGE_OVERRUN = 128,
    /* A setting was given an impossible value, and nothing changed. */
    GAUGE_BAD_SETTING = 256,
    /* This many cells of this chemistry cannot have the measured voltage. */
    GAUGE_WRONG_PACK = 512
};

/* ---- Faults. gauge_fault returns one of these. ---- */

#define GAUGE_FAULT_NONE $fault_none /* The answers can be trusted. */
#if GAUGE_IS_SMALL
#define GAUGE_FAULT_CURRENT $fault_current /* The current is missing. */
#define GAUGE_FAULT_NO_READING $fault_no_reading /* Samples are missing or skipped, so the answers are stale. */
#else
#define GAUGE_FAULT_CURRENT $fault_current /* The current is missing, stuck, or less than the real load. */
#define GAUGE_FAULT_CAPACITY $fault_capacity /* The capacity or the current's scale is far from the stated one. */
#define GAUGE_FAULT_CURVE $fault_curve /* The voltage does not follow this chemistry's curve. */
#define GAUGE_FAULT_CELLS $fault_cells /* The voltage cannot be that of this many cells. */
#define GAUGE_FAULT_OTHER_PACK $fault_other_pack /* The voltage has jumped to another pack's. A restart follows. */
#define GAUGE_FAULT_NO_READING $fault_no_reading /* Samples are missing or skipped, or their clock has stalled. */
#define GAUGE_FAULT_NO_CURRENT $fault_no_current /* No sample has had a current, so answers rest on the voltage. */
#endif

/* ---- Types. You own all memory. Each struct is completed further down, so you can declare it anywhere. ---- */

/* This is one running gauge. You may log its fields, but they can change with any release. */
typedef struct gauge_state gauge_state;

/* This carries samples from one interrupt to one reader on the same core. It must start zeroed. */
typedef struct gauge_queue gauge_queue;

/* This is a gauge as plain bytes, which you can write to flash or EEPROM as they are. */
typedef struct gauge_saved gauge_saved;

#if !GAUGE_IS_SMALL
/* This is what the gauge has learned about one pack, as 88 little-endian bytes. Any export can read it, and so can
 * `cellgauge.load_memory`. */
typedef struct gauge_pack_memory gauge_pack_memory;

#endif
/* ---- Running the gauge. In every function, `state` is a gauge that gauge_init or gauge_restore has started. ---- */

/* Start a new gauge in `state`, with the settings above. */
static inline void gauge_init(gauge_state *state);

/* Give the gauge one sample. About one call a second also runs the filter, and so takes longer.
 *
 * dt_s           the time since the previous call, whether or not that sample was used; 0 in the first call
 * voltage_v      the whole pack's voltage
 * current_a      the current, positive on discharge, or GAUGE_NO_SENSOR
 * temperature_c  the cells' temperature in degrees Celsius, or GAUGE_NO_SENSOR
 *
 * Returns GAUGE_OK or status bits. No input can poison the state. */
static inline unsigned gauge_step(gauge_state *state, float dt_s, float voltage_v, float current_a,
                                  float temperature_c);

/* ---- Describing the pack and its use. All of these calls are optional. ---- */

/* Set the pack. For another pack than before, the gauge starts afresh, so call this before the other settings. For the
 * same pack it changes nothing, so it may follow gauge_restore or be called at any time.
 *
 * cells        the number of cells in series
 * capacity_ah  the rated capacity
 *
 * Returns GAUGE_OK or GAUGE_BAD_SETTING. */
static inline unsigned gauge_set_pack(gauge_state *state, int cells, float capacity_ah);

/* State the pack's health, from which the gauge goes on learning. A new value replaces what has been learned. The same
 * value as before changes nothing, so this call may follow gauge_restore.
 *
 * soh  the present capacity, against which the SoC counts, as a share of the rated one; from 0.1 to 2
 *
 * Returns GAUGE_OK or GAUGE_BAD_SETTING. */
static inline unsigned gauge_set_soh(gauge_state *state, float soh);

/* Say whether the battery is built in. Such a pack is never taken for another one, so what has been learned of it
 * outlasts any gap, and a charge while the processor was off.
 *
 * is_fixed  1 for a built-in battery, or 0 for one that may be swapped */
static inline void gauge_set_fixed_pack(gauge_state *state, int is_fixed);

/* Set the cut-off.
 *
 * cell_v  the voltage of one cell, under load, at which the pack is spent
 *
 * Returns GAUGE_OK or GAUGE_BAD_SETTING. */
static inline unsigned gauge_set_cutoff(gauge_state *state, float cell_v);

#if !GAUGE_IS_SMALL
/* Describe the landing, so that gauge_safe_s falls below `landing_s` while that landing is still possible. Call this
 * again after gauge_restore.
 *
 * landing_s  the time that landing takes
 * landing_a  the current that landing draws, or 0 if it draws no more than the cruise, or GAUGE_AS_TAKE_OFF
 *
 * Returns GAUGE_OK or GAUGE_BAD_SETTING. */
static inline unsigned gauge_set_landing(gauge_state *state, float landing_s, float landing_a);

/* Set the reserve.
 *
 * reserve  the SoC to which gauge_remaining_s counts down; it is clipped to the range 0 to 1, and NAN means 0 */
static inline void gauge_set_reserve(gauge_state *state, float reserve);

#endif
/* Report a cell monitor's readings whenever they arrive, so that the cut-off applies to the weakest cell. Monitors are
 * slow and coarse, so only the differences between cells are used. If any voltage is impossible, nothing changes.
 *
 * cell_voltages_v  the voltage of each cell
 * count            the number of voltages */
static inline void gauge_set_cell_voltages(gauge_state *state, const float *cell_voltages_v, int count);

#if !GAUGE_IS_SMALL
/* Report the throttle. A gauge without a current sensor uses it to tell sag under load from loss of charge.
 *
 * throttle  from 0 to 1, or GAUGE_NO_SENSOR */
static inline void gauge_set_throttle(gauge_state *state, float throttle);

#endif
/* ---- Answers. They change once a second. Estimates are NAN until the first usable sample. Under -ffast-math, ask
 * gauge_fault rather than test for NAN. ---- */

/* Returns the state of charge, from 0 to 1. */
static inline float gauge_soc(const gauge_state *state);

/* Returns the standard deviation of gauge_soc. */
static inline float gauge_soc_std(const gauge_state *state);

#if !GAUGE_IS_SMALL
/* Returns the share still to come, from 0 to 1, of all that this pack can deliver from full to the cut-off. */
static inline float gauge_usable_soc(const gauge_state *state);

#endif
/* Returns the charge, in ampere-hours, that has been drawn since the gauge first saw this pack. */
static inline float gauge_discharged_ah(const gauge_state *state);

#if !GAUGE_IS_SMALL
/* Returns the seconds that the pack lasts 19 times in 20. Land when this falls below the time that landing takes. */
static inline float gauge_safe_s(const gauge_state *state);

/* Returns the expected seconds to the cut-off. */
static inline float gauge_empty_s(const gauge_state *state);

/* Returns the expected seconds to the reserve, or to the cut-off if that comes first. */
static inline float gauge_remaining_s(const gauge_state *state);

/* Returns the metres that can be covered in gauge_remaining_s.
 *
 * speed_mps  the speed in metres a second */
static inline float gauge_remaining_m(const gauge_state *state, float speed_mps);

#endif
/* Returns GAUGE_FAULT_NONE if the answers can be trusted, or else the fault that most likely explains the readings. */
static inline int gauge_fault(const gauge_state *state);

#if !GAUGE_IS_SMALL
/* Returns 1 if the learned model's inputs lie outside its training range, or else 0. */
static inline int gauge_out_of_range(const gauge_state *state);

/* Returns the number, from 1, of a cell that rested far below the others before this flight, or 0 if none did. */
static inline int gauge_low_cell(const gauge_state *state);

/* Returns the cells' temperature in degrees Celsius. Without a sensor, it is estimated from the impedance, the pack's
 * own heating, the pack's memory and a pre-flight check. */
static inline float gauge_cell_temperature_c(const gauge_state *state);

/* Returns the standard deviation of gauge_cell_temperature_c, in kelvin. */
static inline float gauge_cell_temperature_std_k(const gauge_state *state);

/* Returns 1 if the pack is probably cold enough to sag more and to deliver less, or else 0. */
static inline int gauge_is_cold(const gauge_state *state);

#endif
/* ---- What a smart battery reports. These answers need a current sensor. ---- */

/* Returns the state of health: the present capacity over the rated one, as learned so far. */
static inline float gauge_soh(const gauge_state *state);

/* Returns the standard deviation of gauge_soh. */
static inline float gauge_soh_std(const gauge_state *state);

/* Returns a new pack's resistance divided by this pack's, at the same SoC and temperature. */
static inline float gauge_resistance_factor(const gauge_state *state);

/* Returns the charge, in ampere-hours, that the pack holds now. */
static inline float gauge_remaining_ah(const gauge_state *state);

/* Returns the charge, in ampere-hours, that the pack holds when it is full. */
static inline float gauge_full_ah(const gauge_state *state);

/* Returns the cycle count: the charge that the gauge has seen drawn from this pack, in rated capacities. */
static inline float gauge_cycles(const gauge_state *state);

/* Returns 1 if a charging current has flowed for longer than regenerative braking lasts, or else 0. */
static inline int gauge_is_charging(const gauge_state *state);

/* Returns the seconds until the charger stops. It is NAN unless gauge_is_charging returns 1. */
static inline float gauge_full_s(const gauge_state *state);

/* Returns the most power, in watts, that the pack can give for 10 s without reaching the cut-off. It knows nothing of
 * the limits of the cells' maker, the wiring or a fuse. */
static inline float gauge_available_w(const gauge_state *state);

/* ---- The model. ---- */

/* Returns the model's open-circuit voltage of one cell at room temperature, in volts. Use it to simulate a pack.
 *
 * soc  the state of charge, from 0 to 1 */
static inline float gauge_rested_v(float soc);

/* ---- Keeping the work out of the sampling interrupt. ---- */

/* Add a sample to `queue`. Call this in the interrupt, with the arguments of gauge_step. If the queue is full, the
 * sample is lost, and the reader is told GAUGE_OVERRUN. */
static inline void gauge_enqueue(gauge_queue *queue, float dt_s, float voltage_v, float current_a, float temperature_c);

/* Give the gauge every sample that waits in `queue`. Call this in the main loop.
 *
 * Returns the status bits of all those samples. */
static inline unsigned gauge_drain(gauge_state *state, gauge_queue *queue);

/* Do a bounded piece of the work that waits in `queue`, even after a pause: at most one sample and one run of the
 * filter. This suits a task with a time budget. Call it more often than samples arrive.
 *
 * Returns GAUGE_OK or status bits. */
static inline unsigned gauge_pump(gauge_state *state, gauge_queue *queue);

/* Returns 1 if gauge_pump has work left on `queue`, or else 0. */
static inline int gauge_is_busy(const gauge_state *state, const gauge_queue *queue);

/* ---- Going on after the power was off. ---- */

/* Write the gauge into `saved`. */
static inline void gauge_save(const gauge_state *state, gauge_saved *saved);

/* Start `state` from a saved gauge, in place of gauge_init. The same export goes on exactly. Another model, build or
 * release goes on from the SoC, the health, the cycle count and most else that has been learned. Settings come back if
 * they were given at run time. Unless the pack is built in, the next sample returns GAUGE_PACK_SWAPPED if its voltage
 * is another pack's.
 *
 * saved  what gauge_save wrote; it may lie in flash
 * off_s  how long the power was off, or NAN if that is unknown; at most 1e7 s of it are counted
 *
 * Returns GAUGE_OK, or GAUGE_BAD_SAVE with a new gauge in `state`. */
static inline unsigned gauge_restore(gauge_state *state, const gauge_saved *saved, float off_s);
#if !GAUGE_IS_SMALL

/* Write into `memory` what is known of the pack with which the gauge began, including the flight so far. Call this
 * after landing, and keep one memory for each pack. */
static inline void gauge_remember(const gauge_state *state, gauge_pack_memory *memory);

/* Start from what a pack's earlier flights taught. Call this after gauge_init or gauge_restore, and gauge_set_pack.
 *
 * memory  what gauge_remember or `cellgauge.save_memory` wrote
 *
 * Returns GAUGE_OK. For damaged bytes or another number of cells, it returns GAUGE_BAD_SAVE and changes nothing. */
static inline unsigned gauge_recall(gauge_state *state, const gauge_pack_memory *memory);
#endif
