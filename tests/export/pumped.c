/* Prints the most SysTick counts that a turn of the pump takes, through a start, pauses, a gap and another pack. */
#include <stdio.h>

#include "gauge.h"

#define SYSTICK ((volatile uint32_t *)0xE000E010u)

static gauge_state state;
static gauge_queue queue;

int main(void)
{
    uint32_t worst = 0;
    SYSTICK[1] = 0xFFFFFFu;
    SYSTICK[0] = 5u;
    gauge_init(&state);
    for (int n = 0; n < 900; n++) {
        const float dt_s = n == 300 ? 30.0f : n == 600 ? 100.0f : 0.1f, current_a = n < 600 ? 20.0f + (float)(n % 7) : 0.0f;
        gauge_enqueue(&queue, dt_s, (n < 600 ? 15.0f : 16.7f) - 0.03f * current_a, current_a, 5.0f);
        while (gauge_is_busy(&state, &queue)) {
            const uint32_t before = SYSTICK[2];
            gauge_pump(&state, &queue);
            const uint32_t counts = (before - SYSTICK[2]) & 0xFFFFFFu;
            if (counts > worst) worst = counts;
        }
    }
    printf("%lu\n", (unsigned long)worst);
    return 0;
}
