/* Steps through samples.bin, which holds a step, a voltage and a current for each sample, and writes each answer. */
#include <stdio.h>

#include "gauge.h"

static gauge_state state;

int main(void)
{
    FILE *samples = fopen("samples.bin", "rb"), *answers = fopen("answers.bin", "wb");
    gauge_init(&state);
    for (float sample[3]; fread(sample, sizeof sample, 1, samples) == 1;) {
        gauge_step(&state, sample[0], sample[1], sample[2], GAUGE_NO_SENSOR);
        const float answer[3] = {gauge_soc(&state), gauge_safe_s(&state), (float)gauge_fault(&state)};
        fwrite(answer, sizeof answer, 1, answers);
    }
    return fclose(samples) | fclose(answers);
}
