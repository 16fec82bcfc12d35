/* Uses the header as firmware would, and prints what happens for test_header.py to judge. */
#include <stdio.h>
#include <string.h>

#define GAUGE_WITH_EXCITATION
#include "gauge.h"
#include "other.h"

static float flight[20000][2];
static size_t samples;
static gauge_state state;

/* Under -ffast-math, NAN and isfinite mean nothing. */
static float bits(uint32_t pattern)
{
    volatile uint32_t hidden = pattern;
    float value;
    pattern = hidden, memcpy(&value, &pattern, sizeof value);
    return value;
}

static int is_finite(float value)
{
    volatile float hidden = value;
    uint32_t pattern;
    value = hidden, memcpy(&pattern, &value, sizeof value);
    return (pattern & 0x7F800000u) != 0x7F800000u;
}

static void load(const char *name)
{
    FILE *file = fopen(name, "rb");
    samples = fread(flight, sizeof flight[0], 20000, file);
    fclose(file);
}

static void fly(size_t first, size_t stop)
{
    for (size_t n = first; n < stop; n++) gauge_step(&state, n ? 0.1f : 0.0f, flight[n][0], flight[n][1], 25.0f);
}

static void show(const char *name)
{
    printf("%s %.9g %.9g %.9g\n", name, (double)gauge_soc(&state), (double)gauge_soc_std(&state), (double)gauge_remaining_s(&state));
}

static void bad_samples(void)
{
    const float bad[][4] = {
        {0, bits(0x7FC00000u), 9, 25}, {0, bits(0x7F800000u), 9, 25}, {0, 0, 9, 25}, {0, 1e7f, 9, 25},
        {0, 15, bits(0x7FC00000u), 25}, {0, 15, bits(0xFF800000u), 25}, {0, 15, 1e8f, 25},
        {bits(0x7FC00000u), 15, 9, 25}, {-1, 15, 9, 25}, {bits(0x7F800000u), 15, 9, 25}, {1e30f, 15, 9, 25},
        {0, 15, 9, bits(0x7FC00000u)}, {0, 15, 9, bits(0x7F800000u)}};
    gauge_init(&state);
    show("unstarted");
    fly(0, 1003);
    printf("statuses");
    for (size_t n = 0; n < sizeof bad / sizeof bad[0]; n++) printf(" %u", gauge_step(&state, bad[n][0], bad[n][1], bad[n][2], bad[n][3]));
    printf("\n");
    fly(1003, samples);
    show("after_bad");
}

static void random_bits(void)
{
    uint32_t seed = 1;
    int never_finite = 0;
    for (int n = 0; n < 20000; n++) {
        float values[4];
        for (int k = 0; k < 4; k++) {
            const float spans[4] = {3.0f, 22.0f, 1100.0f, 250.0f}, least[4] = {0.0f, 0.0f, -550.0f, -80.0f};
            seed = seed * 1664525u + 1013904223u;
            memcpy(&values[k], &seed, sizeof seed);
            if (seed % 1000u > 100u) values[k] = least[k] + spans[k] * (float)(seed >> 8) / 16777216.0f;
        }
        gauge_step(&state, values[0], values[1], values[2], values[3]);
        never_finite += !(is_finite(gauge_soc(&state)) && is_finite(gauge_soc_std(&state)) && is_finite(gauge_remaining_s(&state)));
    }
    printf("never_finite %d\n", never_finite);
    for (int n = 0; n < 200; n++) gauge_step(&state, n ? 0.1f : 1e6f, 15.34f, 0.0f, 25.0f);
    show("after_noise");
    for (int n = 0; n < 6000; n++) gauge_step(&state, 0.1f, 15.34f, 0.0f, 25.0f);
    show("ten_minutes_later");
}

static void reboot(const char *name, const gauge_saved *saved, float voltage_v)
{
    const unsigned restored = gauge_restore(&state, saved, 5.0f), stepped = gauge_step(&state, 0.0f, voltage_v, 0.1f, 25.0f);
    for (int n = 0; n < 30; n++) gauge_step(&state, 0.1f, voltage_v, 0.1f, 25.0f);
    printf("%s %u %u %.9g\n", name, restored, stepped, (double)gauge_soc(&state));
}

static void queued(void)
{
    static gauge_queue queue;
    gauge_init(&state);
    for (size_t n = 0; n < samples; n++) {
        gauge_enqueue(&queue, n ? 0.1f : 0.0f, flight[n][0], flight[n][1], 25.0f);
        if (n % 50 == 0 || n == samples - 1) gauge_drain(&state, &queue);
    }
    show("queued");
    for (int n = 0; n < 100; n++) gauge_enqueue(&queue, 0.1f, 15.0f, 0.0f, 25.0f);
    printf("overrun %u\n", gauge_drain(&state, &queue));
}

static void ten_hours(void)
{
    static other_state large;
    other_init(&large);
    for (long n = 0; n <= 90001000L; n++) other_step(&large, n ? 0.0004f : 0.0f, 15.4f, n & 1 ? 7.1f : 7.5f, bits(0x7FC00000u));
    printf("ten_hours_ah %.9g\n", (double)other_discharged_ah(&large));
}

static void excitation(void)
{
    gauge_prbs prbs;
    gauge_sine sine;
    gauge_prbs_init(&prbs, 625, 2500.0f, 120.0f);
    gauge_sine_init(&sine, 2500.0f, 40.0f);
    for (int n = 0; n < 625; n++) gauge_prbs_next(&prbs);
    printf("prbs");
    for (int n = 0; n < 1250; n++) printf(" %.9g", (double)gauge_prbs_next(&prbs));
    printf("\nsine");
    for (int n = 0; n < 200; n++) printf(" %.9g", (double)gauge_sine_next(&sine));
    printf("\n");
}

int main(void)
{
    gauge_saved saved;
    load("flight.bin");
    gauge_init(&state);
    fly(0, samples);
    show("clean");
    gauge_save(&state, &saved);
    reboot("same_pack", &saved, flight[samples - 1][0]);
    reboot("emptier_pack", &saved, 14.2f);
    reboot("full_pack", &saved, 16.78f);
    saved.persistent.core.ekf.x[0] = 0.9f;
    printf("damaged_save %u\n", gauge_restore(&state, &saved, bits(0x7FC00000u)));
    bad_samples();
    random_bits();
    queued();
    load("worn.bin");
    gauge_init(&state);
    fly(0, samples);
    printf("health %.9g %.9g %.9g\n", (double)gauge_soh(&state), (double)gauge_soh_std(&state), (double)gauge_resistance_factor(&state));
    ten_hours();
    excitation();
    return 0;
}
