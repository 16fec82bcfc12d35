/* This is what the battery says of itself, in SI units. Both protocols are filled from it. */
#ifndef REPORT_H
#define REPORT_H

typedef struct {
    float voltage_v;
    float current_a; /* positive on discharge */
    float temperature_c;
    float mean_current_a; /* over about a minute */
    float mean_power_w;   /* over about ten seconds */
    float soc;
    float soc_std;
    float soh;
    float rated_ah;
    float remaining_ah;
    float full_ah;
    float remaining_wh;
    float full_wh;
    float cycles;
    float full_s; /* valid only while `is_charging` */
    float available_w;
    int is_valid; /* 0 until the gauge has had a usable sample */
    int is_charging;
    int is_discharging;
    int has_fault;
} battery_report;

#endif
