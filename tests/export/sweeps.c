#include <stdio.h>

#include "gauge.h"

int main(void)
{
    float parts[2][GAUGE_POINTS];
    FILE *file = fopen("sweeps.bin", "rb");
    while (fread(parts, sizeof parts, 1, file)) {
        const gauge_answer answer = gauge_sweep(parts[0], parts[1]);
        printf("%.9g %.9g %d\n", (double)answer.soc, (double)answer.soc_std, answer.out_of_range);
#if GAUGE_HAS_TONES
        printf("%.9g %.9g %.9g %.9g\n", (double)answer.temperature_c, (double)answer.temperature_std_k, (double)answer.soh, (double)answer.soh_std);
#endif
    }
    return fclose(file);
}
