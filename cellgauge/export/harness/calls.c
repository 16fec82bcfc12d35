/* The gauge as a firmware uses it, compiled apart so that its size and its cost can be told. */
#include "calls.h"

static gauge_state state;

void start(const float *pack)
{
    gauge_init(&state);
    gauge_set_pack(&state, (int)pack[0], pack[1]);
    gauge_set_soh(&state, pack[2]);
    gauge_set_cutoff(&state, pack[3]);
    gauge_set_landing(&state, pack[4], pack[5]);
}

void step(const float *sample)
{
    gauge_set_throttle(&state, sample[6]);
    gauge_step(&state, sample[0], sample[1], sample[2], sample[3]);
}

void answer(float *out)
{
    out[0] = gauge_soc(&state);
    out[1] = gauge_soc_std(&state);
    out[2] = gauge_remaining_s(&state);
    out[3] = gauge_usable_soc(&state);
    out[4] = gauge_empty_s(&state);
    out[5] = gauge_safe_s(&state);
    out[6] = gauge_cell_temperature_c(&state);
    out[7] = gauge_cell_temperature_std_k(&state);
    out[8] = (float)gauge_fault(&state);
}

/* Two cells whose mean lies this far above the weaker. */
void weaken(float deficit_v)
{
    const float cell_voltages_v[2] = {1.0f, 1.0f + 2.0f * deficit_v};
    gauge_set_cell_voltages(&state, cell_voltages_v, 2);
}
