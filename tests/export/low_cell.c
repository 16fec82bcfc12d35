/* Prints the low cell of a balanced pack and of an unbalanced one, then what two landings are answered with. */
#include <stdio.h>

#include "gauge.h"

int main(void)
{
    static gauge_state state;
    const float packs_v[2][4] = {{4.19f, 4.2f, 4.18f, 4.19f}, {4.19f, 4.2f, 3.86f, 4.19f}};
    for (int pack = 0; pack < 2; pack++) {
        const float *cells_v = packs_v[pack];
        gauge_init(&state);
        gauge_set_cell_voltages(&state, cells_v, 4);
        gauge_step(&state, 0.0f, cells_v[0] + cells_v[1] + cells_v[2] + cells_v[3], 0.1f, 25.0f);
        printf("%d ", gauge_low_cell(&state));
    }
    printf("%d ", gauge_set_landing(&state, 30.0f, GAUGE_AS_TAKE_OFF) == GAUGE_OK);
    printf("%d\n", gauge_set_landing(&state, -1.0f, 0.0f) == GAUGE_BAD_SETTING);
    return 0;
}
