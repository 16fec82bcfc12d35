/* Flies flight.bin from the memory in before.bin, across a reboot on the ground, and saves after.bin. */
#include <stdio.h>

#include "gauge.h"

int main(void)
{
    static gauge_state state;
    gauge_pack_memory memory, damaged;
    gauge_saved saved;
    float sample[3];
    FILE *before = fopen("before.bin", "rb"), *flight = fopen("flight.bin", "rb"), *after = fopen("after.bin", "wb");
    if (fread(&memory, sizeof memory, 1, before) != 1) return 1;
    gauge_init(&state);
    gauge_step(&state, 0.0f, 14.6f, 0.0f, 25.0f); /* the flat pack, before it was charged */
    gauge_save(&state, &saved);
    gauge_restore(&state, &saved, 3600.0f);
    damaged = memory;
    damaged.pack.usable_ah *= 2.0f;
    printf("%u ", gauge_recall(&state, &damaged));
    printf("%u\n", gauge_recall(&state, &memory));
    for (int n = 0; fread(sample, sizeof sample, 1, flight); n++) {
        gauge_step(&state, n ? 0.5f : 0.0f, sample[0], sample[1], sample[2]);
        printf("%.9g %.9g\n", (double)gauge_usable_soc(&state), (double)gauge_safe_s(&state));
    }
    gauge_remember(&state, &memory);
    fwrite(&memory, sizeof memory, 1, after);
    return fclose(before) | fclose(flight) | fclose(after);
}
