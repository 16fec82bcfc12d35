#include <stdio.h>

#include "gauge.h"

int main(void)
{
    float parts[2][GAUGE_POINTS];
    FILE *file = fopen("sweeps.bin", "rb");
    while (fread(parts, sizeof parts, 1, file)) {
        const gauge_answer answer = gauge_sweep(parts[0], parts[1]);
        printf("%.9g %.9g %d\n", (double)answer.soc, (double)answer.soc_std, answer.out_of_range);
    }
    return fclose(file);
}
