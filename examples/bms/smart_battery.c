#include "smart_battery.h"

#define NO_TIME 65535u
#define BAND_STDS 1.96f
#define FULL_SOC 0.99f
#define EMPTY_SOC 0.005f

enum { FULLY_DISCHARGED = 0x10, FULLY_CHARGED = 0x20, DISCHARGING = 0x40, INITIALIZED = 0x80 };

/* Returns the nearest word. A value that does not fit saturates just below NO_TIME, and NaN becomes 0. */
static uint16_t unsigned_word(float value)
{
    if (value >= (float)(NO_TIME - 1u)) {
        return NO_TIME - 1u;
    }
    return (uint16_t)(value > 0.0f ? value + 0.5f : 0.0f);
}

/* Returns a current in the specification's sign, as a word in two's complement. */
static uint16_t current_word(float current_a)
{
    const uint16_t size_ma = unsigned_word(1000.0f * (current_a < 0.0f ? -current_a : current_a));
    const int32_t held_ma = size_ma < INT16_MAX ? size_ma : INT16_MAX;
    return (uint16_t)(current_a < 0.0f ? held_ma : -held_ma);
}

static uint16_t minutes_to_empty(const battery_report *report, float current_a)
{
    if (!report->is_discharging || current_a <= 0.0f) {
        return NO_TIME;
    }
    return unsigned_word(60.0f * report->remaining_ah / current_a);
}

/* In this specification, a pack that is not being charged counts as discharging. */
static uint16_t status_word(const battery_report *report)
{
    const int is_full = report->soc >= FULL_SOC && !report->is_charging;
    return (uint16_t)(INITIALIZED | (report->is_charging ? 0 : DISCHARGING) | (is_full ? FULLY_CHARGED : 0) |
                      (report->soc < EMPTY_SOC ? FULLY_DISCHARGED : 0));
}

/* Returns a command's word, or -1 if this battery does not know the command. */
static int32_t word_of(const battery_report *report, uint8_t command)
{
    switch (command) {
    case SBS_TEMPERATURE:
        return unsigned_word(10.0f * (report->temperature_c + 273.15f));
    case SBS_VOLTAGE:
        return unsigned_word(1000.0f * report->voltage_v);
    case SBS_CURRENT:
        return current_word(report->current_a);
    case SBS_AVERAGE_CURRENT:
        return current_word(report->mean_current_a);
    case SBS_MAX_ERROR:
        return report->soc_std < 1.0f / BAND_STDS ? unsigned_word(100.0f * BAND_STDS * report->soc_std) : 100;
    case SBS_RELATIVE_STATE_OF_CHARGE:
        return unsigned_word(100.0f * report->soc);
    case SBS_ABSOLUTE_STATE_OF_CHARGE:
        return unsigned_word(100.0f * report->remaining_ah / report->rated_ah);
    case SBS_REMAINING_CAPACITY:
        return unsigned_word(1000.0f * report->remaining_ah);
    case SBS_FULL_CHARGE_CAPACITY:
        return unsigned_word(1000.0f * report->full_ah);
    case SBS_RUN_TIME_TO_EMPTY:
        return minutes_to_empty(report, report->current_a);
    case SBS_AVERAGE_TIME_TO_EMPTY:
        return minutes_to_empty(report, report->mean_current_a);
    case SBS_AVERAGE_TIME_TO_FULL:
        return report->is_charging ? unsigned_word(report->full_s / 60.0f) : (int32_t)NO_TIME;
    case SBS_BATTERY_STATUS:
        return status_word(report);
    case SBS_CYCLE_COUNT:
        return unsigned_word(report->cycles - 0.5f); /* Only whole cycles count. */
    case SBS_DESIGN_CAPACITY:
        return unsigned_word(1000.0f * report->rated_ah);
    case SBS_AVAILABLE_POWER:
        return unsigned_word(report->available_w);
    case SBS_STATE_OF_HEALTH:
        return unsigned_word(100.0f * report->soh);
    default:
        return -1;
    }
}

int smart_battery_read_word(const battery_report *report, uint8_t command, uint16_t *word)
{
    const int32_t answer = report->is_valid ? word_of(report, command) : -1;
    if (answer < 0) {
        return 0;
    }
    *word = (uint16_t)answer;
    return 1;
}
