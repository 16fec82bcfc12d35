/* This file uses the gauge as a firmware does. It is compiled apart, so that its size and cost can be measured. */
#include "calls.h"

static gauge_state state;

void start(const float *pack)
{
    gauge_init(&state);
    gauge_set_pack(&state, (int)pack[PACK_CELLS], pack[PACK_CAPACITY_AH]);
    gauge_set_soh(&state, pack[PACK_SOH]);
    gauge_set_cutoff(&state, pack[PACK_CUTOFF_V]);
#ifdef GAUGE_FIXED_PACK
    gauge_set_fixed_pack(&state, pack[PACK_IS_FIXED] > 0.0f);
#endif
#if !GAUGE_IS_SMALL
    gauge_set_landing(&state, pack[PACK_LANDING_S], pack[PACK_LANDING_A]);
#endif
}

void step(const float *sample)
{
#if !GAUGE_IS_SMALL
    gauge_set_throttle(&state, sample[SAMPLE_THROTTLE]);
#endif
    gauge_step(&state, sample[SAMPLE_DT_S], sample[SAMPLE_VOLTAGE_V], sample[SAMPLE_CURRENT_A],
               sample[SAMPLE_TEMPERATURE_C]);
}

void answer(float *out)
{
    out[ANSWER_SOC] = gauge_soc(&state);
    out[ANSWER_SOC_STD] = gauge_soc_std(&state);
#ifdef GAUGE_FIXED_PACK /* A header that lacks this setting is too old to have these answers. */
    out[ANSWER_SOH] = gauge_soh(&state);
    out[ANSWER_SOH_STD] = gauge_soh_std(&state);
    out[ANSWER_FULL_S] = gauge_full_s(&state);
    out[ANSWER_AVAILABLE_W] = gauge_available_w(&state);
    out[ANSWER_REMAINING_AH] = gauge_remaining_ah(&state);
    out[ANSWER_FULL_AH] = gauge_full_ah(&state);
    out[ANSWER_CYCLES] = gauge_cycles(&state);
    out[ANSWER_IS_CHARGING] = (float)gauge_is_charging(&state);
#endif
#if !GAUGE_IS_SMALL
    out[ANSWER_REMAINING_S] = gauge_remaining_s(&state);
    out[ANSWER_USABLE_SOC] = gauge_usable_soc(&state);
    out[ANSWER_EMPTY_S] = gauge_empty_s(&state);
    out[ANSWER_SAFE_S] = gauge_safe_s(&state);
    out[ANSWER_CELL_TEMPERATURE_C] = gauge_cell_temperature_c(&state);
    out[ANSWER_CELL_TEMPERATURE_STD_K] = gauge_cell_temperature_std_k(&state);
    out[ANSWER_FAULT] = (float)gauge_fault(&state);
#endif
}

void weaken(float deficit_v)
{
    /* The mean of these two cells lies `deficit_v` above the weaker one. */
    const float cell_voltages_v[2] = {1.0f, 1.0f + 2.0f * deficit_v};
    gauge_set_cell_voltages(&state, cell_voltages_v, 2);
}
