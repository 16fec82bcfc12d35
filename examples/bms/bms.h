/* The battery-management system runs the gauge, and keeps it in flash while the processor sleeps. */
#ifndef BMS_H
#define BMS_H

#include "report.h"

#define BMS_IDLE_A 0.1f /* A smaller current is no use of the pack. The board must wake at a larger one. */

/* Start from the newest sound save, or else afresh. Call this after every reset, and so after every deep sleep. */
void bms_start(void);

/* Take one sample, `dt_s` after the one before. Returns 1 if the gauge has been saved, and the board should sleep. */
int bms_step(float dt_s, float voltage_v, float current_a, float temperature_c);

/* Returns what the battery says of itself after the newest sample. */
const battery_report *bms_report(void);

#endif
