/* These are the calls that replay.c makes. calls.c defines them around one gauge. */
#include "gauge.h"

/* samples.bin starts with these floats, which describe the pack. */
enum {
    PACK_CELLS,
    PACK_CAPACITY_AH,
    PACK_SOH,
    PACK_CUTOFF_V,
    PACK_LANDING_S,
    PACK_LANDING_A,
    PACK_IS_FIXED,
    PACK_FIELDS
};

/* Each sample follows as these floats. SAMPLE_IS_ANSWERED is 1 if the answers are to be written after the sample. */
enum {
    SAMPLE_DT_S,
    SAMPLE_VOLTAGE_V,
    SAMPLE_CURRENT_A,
    SAMPLE_TEMPERATURE_C,
    SAMPLE_IS_ANSWERED,
    SAMPLE_DEFICIT_V,
    SAMPLE_THROTTLE,
    SAMPLE_FIELDS
};

/* Each row of answers.bin has these floats. One that the header lacks is 0. */
enum {
    ANSWER_SOC,
    ANSWER_SOC_STD,
    ANSWER_SOH,
    ANSWER_SOH_STD,
    ANSWER_FULL_S,
    ANSWER_AVAILABLE_W,
    ANSWER_REMAINING_AH,
    ANSWER_FULL_AH,
    ANSWER_CYCLES,
    ANSWER_IS_CHARGING,
    ANSWER_REMAINING_S,
    ANSWER_USABLE_SOC,
    ANSWER_EMPTY_S,
    ANSWER_SAFE_S,
    ANSWER_CELL_TEMPERATURE_C,
    ANSWER_CELL_TEMPERATURE_STD_K,
    ANSWER_FAULT,
    ANSWER_FIELDS
};

/* Start the gauge for a pack. */
void start(const float *pack);

/* Give the gauge one sample. */
void step(const float *sample);

/* Write one row of answers. */
void answer(float *out);

/* Tell the gauge that its weakest cell lies this far below the cells' mean. */
void weaken(float deficit_v);
