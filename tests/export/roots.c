/* Prints the largest relative error of the small build's square root, and its root of zero. */
#include <stdio.h>

#include "gauge.h"

int main(void)
{
    double worst = 0.0;
    for (float value = 1e-37f; value < 1e38f; value *= 1.0003f) {
        worst = fmax(worst, fabs((double)gauge_impl_sqrt(value) / sqrt((double)value) - 1.0));
    }
    printf("%g %g\n", worst, (double)gauge_impl_sqrt(0.0f));
    return 0;
}
