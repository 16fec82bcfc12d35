/* Replays samples.bin, which starts with its pack, through the gauge into answers.bin, and prints what that cost. */
#include <stdio.h>

#include "calls.h"

enum { CHUNK = 2048, PAINTED_WORDS = 2048 };

#ifdef __ARM_ARCH_PROFILE
#if __ARM_ARCH_PROFILE == 'M'
#define ON_MICROCONTROLLER
#endif
#endif

#ifdef ON_MICROCONTROLLER
#define SYSTICK ((volatile uint32_t *)0xE000E010u)
#define NOW() SYSTICK[2]
#define PAINT 0xA5C3E187u
#else
#define NOW() 0u
#endif

static float samples[CHUNK][7]; /* dt, voltage, current, temperature, whether to answer, the weakest cell's deficit, throttle */
static float answers[CHUNK][9];
static uint64_t total_ticks;
static uint32_t worst_ticks, stack_bytes;

static size_t replay(size_t count)
{
    size_t answered = 0;
#ifdef ON_MICROCONTROLLER
    volatile uint32_t *top;
    __asm__ volatile("mov %0, sp" : "=r"(top));
    for (int n = 1; n <= PAINTED_WORDS; n++) top[-n] = PAINT;
#endif
    for (size_t n = 0; n < count; n++) {
        weaken(samples[n][5]);
        const uint32_t before = NOW();
        step(samples[n]);
        const uint32_t ticks = (before - NOW()) & 0xFFFFFFu;
        total_ticks += ticks;
        if (ticks > worst_ticks) worst_ticks = ticks;
        if (samples[n][4] > 0.0f) answer(answers[answered++]);
    }
#ifdef ON_MICROCONTROLLER
    int depth = PAINTED_WORDS;
    while (depth > 0 && top[-depth] == PAINT) depth--;
    if (4u * (uint32_t)depth > stack_bytes) stack_bytes = 4u * (uint32_t)depth;
#endif
    return answered;
}

int main(void)
{
    FILE *input = fopen("samples.bin", "rb"), *output = fopen("answers.bin", "wb");
    size_t count;
    float pack[6];
    if (!input || !output || fread(pack, sizeof pack, 1, input) != 1) return 1;
#ifdef ON_MICROCONTROLLER
    SYSTICK[1] = 0xFFFFFFu;
    SYSTICK[0] = 5u; /* count processor clocks, without interrupts */
#endif
    start(pack);
    while ((count = fread(samples, sizeof samples[0], CHUNK, input)) > 0) {
        const size_t answered = replay(count);
        if (fwrite(answers, sizeof answers[0], answered, output) != answered) return 1;
    }
    printf("%lu %lu %lu %lu %lu\n", (unsigned long)(total_ticks >> 24), (unsigned long)(total_ticks & 0xFFFFFFu),
           (unsigned long)worst_ticks, (unsigned long)stack_bytes, (unsigned long)sizeof(gauge_state));
    return fclose(input) | fclose(output);
}
