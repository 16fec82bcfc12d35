/* Answers the commands of the Smart Battery Data Specification 1.1 that a gauge can fill. */
#ifndef SMART_BATTERY_H
#define SMART_BATTERY_H

#include <stdint.h>

#include "report.h"

enum {
    SBS_TEMPERATURE = 0x08,              /* in tenths of a kelvin */
    SBS_VOLTAGE = 0x09,                  /* in mV */
    SBS_CURRENT = 0x0A,                  /* in mA, signed, and positive on charge */
    SBS_AVERAGE_CURRENT = 0x0B,          /* likewise */
    SBS_MAX_ERROR = 0x0C,                /* the half width of the SoC's 95 % band, in per cent */
    SBS_RELATIVE_STATE_OF_CHARGE = 0x0D, /* in per cent of the full capacity */
    SBS_ABSOLUTE_STATE_OF_CHARGE = 0x0E, /* in per cent of the rated capacity */
    SBS_REMAINING_CAPACITY = 0x0F,       /* in mAh */
    SBS_FULL_CHARGE_CAPACITY = 0x10,     /* in mAh */
    SBS_RUN_TIME_TO_EMPTY = 0x11,        /* in minutes, or 65535 unless the pack is being discharged */
    SBS_AVERAGE_TIME_TO_EMPTY = 0x12,    /* likewise */
    SBS_AVERAGE_TIME_TO_FULL = 0x13,     /* in minutes, or 65535 unless the pack is being charged */
    SBS_BATTERY_STATUS = 0x16,
    SBS_CYCLE_COUNT = 0x17,
    SBS_DESIGN_CAPACITY = 0x18, /* in mAh */
    /* The specification has no command for these two, and leaves these codes to the manufacturer. */
    SBS_AVAILABLE_POWER = 0x2F, /* in W */
    SBS_STATE_OF_HEALTH = 0x4F  /* in per cent */
};

/* Answer SMBus's Read Word. Returns 1 with the answer in `word`, or 0 if the command must not be acknowledged. */
int smart_battery_read_word(const battery_report *report, uint8_t command, uint16_t *word);

#endif
