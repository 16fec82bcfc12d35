/* This file stands in for the board and its main loop on a PC.
 *
 *     ./bms FLASH_FILE EVERY_S < SAMPLES
 *
 * Each line of the samples has a time in whole seconds, a voltage, a current and a temperature. Where lines are
 * missing, the processor was off. Every EVERY_S seconds that it is awake, the program prints what the buses carry:
 *
 *     TIME can IDENTIFIER#DATA
 *     TIME sbs COMMAND=WORD ...
 */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "battery_info.h"
#include "bms.h"
#include "board.h"
#include "smart_battery.h"

#define NODE_ID 42u
#define LONGEST_STEP_S 30u /* A longer pause between two lines is a loss of power. */

static uint32_t flash[BOARD_SLOTS][BOARD_SLOT_BYTES / sizeof(uint32_t)];
static unsigned long now_s;

uint32_t board_clock_s(void)
{
    return (uint32_t)now_s;
}

const void *board_slot(int slot)
{
    return flash[slot];
}

void board_write_slot(int slot, const void *content, size_t bytes)
{
    memset(flash[slot], 0xFF, sizeof flash[slot]);
    memcpy(flash[slot], content, bytes);
    printf("%lu save %d\n", now_s, slot);
}

void board_send_can(uint32_t identifier, const uint8_t *data, size_t bytes)
{
    printf("%lu can %08lX#", now_s, (unsigned long)identifier);
    for (size_t n = 0; n < bytes; n++) {
        printf("%02X", data[n]);
    }
    printf("\n");
}

/* Read every register, as a host on the SMBus would. */
static void poll_registers(const battery_report *report)
{
    printf("%lu sbs", now_s);
    for (unsigned command = 0; command <= UINT8_MAX; command++) {
        uint16_t word;
        if (smart_battery_read_word(report, (uint8_t)command, &word)) {
            printf(" %02X=%u", command, word);
        }
    }
    printf("\n");
}

static void run(unsigned long every_s)
{
    float voltage_v;
    float current_a;
    float temperature_c;
    unsigned long last_s = 0;
    unsigned long due_s = 0;
    int has_started = 0;
    int is_asleep = 0;
    while (scanf("%lu %f %f %f", &now_s, &voltage_v, &current_a, &temperature_c) == 4) {
        const int is_woken = is_asleep && fabsf(current_a) > BMS_IDLE_A;
        const int is_reset = !has_started || is_woken || now_s - last_s > LONGEST_STEP_S;
        const float dt_s = is_reset ? 0.0f : (float)(now_s - last_s);
        last_s = now_s;
        if (is_reset) {
            bms_start();
            has_started = 1;
        } else if (is_asleep) {
            continue;
        }
        is_asleep = bms_step(dt_s, voltage_v, current_a, temperature_c);
        if (now_s >= due_s && bms_report()->is_valid) {
            battery_info_send(bms_report(), NODE_ID);
            poll_registers(bms_report());
            due_s = now_s + every_s;
        }
    }
}

/* Load the flash from its file. It is erased where the file is missing or short. */
static void load_flash(const char *path)
{
    FILE *file = fopen(path, "rb");
    const size_t loaded = file ? fread(flash, 1, sizeof flash, file) : 0u;
    memset((char *)flash + loaded, 0xFF, sizeof flash - loaded);
    if (file) {
        fclose(file);
    }
}

/* Returns whether the flash could be written to its file. */
static int store_flash(const char *path)
{
    FILE *file = fopen(path, "wb");
    if (!file) {
        return 0;
    }
    const int is_written = fwrite(flash, sizeof flash, 1, file) == 1u;
    return fclose(file) == 0 && is_written;
}

int main(int argc, char **argv)
{
    if (argc != 3) {
        fprintf(stderr, "usage: bms FLASH_FILE EVERY_S < SAMPLES\n");
        return 2;
    }
    load_flash(argv[1]);
    run(strtoul(argv[2], NULL, 10));
    if (!store_flash(argv[1])) {
        perror(argv[1]);
        return 1;
    }
    return 0;
}
