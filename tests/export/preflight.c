/* Plays the tones into played.bin, and takes the samples of samples.bin. With a gauge, it then starts it. */
#include <stdio.h>

#include "gauge.h"

static gauge_check check;

int main(void)
{
    FILE *samples = fopen("samples.bin", "rb"), *played = fopen("played.bin", "wb");
    float pack[3], sample[2] = {0.0f, 0.0f}; /* the rate, and how many are in series and in parallel */
    if (fread(pack, sizeof pack, 1, samples) != 1) return 1;
    gauge_check_init(&check, pack[0]);
    while (!gauge_check_is_done(&check)) {
        const float tones = gauge_check_tones(&check);
        if (fwrite(&tones, sizeof tones, 1, played) != 1 || fread(sample, sizeof sample, 1, samples) != 1) break;
        gauge_check_step(&check, sample[0], sample[1]);
    }
    const gauge_preflight result = gauge_check_result(&check, (int)pack[1], (int)pack[2]);
    printf("%d %.7g %.7g %.7g\n", result.status, (double)result.condition.temperature_c, (double)result.condition.soh, (double)result.coherence);
#ifdef GAUGE_CELLS
    static gauge_state state;
    gauge_init(&state);
    printf("%u\n", gauge_start_from_check(&state, &result));
    for (int n = 0; n < 50; n++) gauge_step(&state, 0.1f, result.voltage_v, result.current_a, GAUGE_NO_SENSOR);
    printf("%.7g %.7g %.7g %d\n", (double)gauge_cell_temperature_c(&state), (double)gauge_cell_temperature_std_k(&state),
           (double)gauge_empty_s(&state), gauge_is_cold(&state));
#endif
    return fclose(samples) | fclose(played);
}
