#include "bms.h"

#include <string.h>

#include "board.h"
#include "gauge.h"

#define SLEEP_AFTER_S 1800.0f /* By then the voltage has nearly relaxed, and has told the gauge what it can. */
#define SAVE_EVERY_S 21600u   /* A reset loses at most this much learning, and the flash sees few writes. */
#define POWER_MEAN_S 10.0f
#define CURRENT_MEAN_S 60.0f
#define ENERGY_STEPS 10 /* The open-circuit voltage is integrated in this many steps. */

typedef struct {
    uint32_t saved_at_s;
    gauge_saved gauge;
} slot_content;

/* A slot that is too small makes this array's length negative. */
typedef char a_slot_must_hold_a_save[sizeof(slot_content) <= BOARD_SLOT_BYTES ? 1 : -1];

static struct {
    gauge_state gauge;
    battery_report report;
    float idle_s;
    uint32_t saved_at_s;
    int next_slot;
} bms;

static const slot_content *slot_at(int slot)
{
    return (const slot_content *)board_slot(slot);
}

/* Returns whether the gauge could be restored from this slot. If not, the gauge is a new one. */
static int restore_from(int slot)
{
    const slot_content *content = slot_at(slot);
    const uint32_t now_s = board_clock_s();
    /* A clock that has been reset cannot tell for how long the power was off. */
    const float off_s = now_s >= content->saved_at_s ? (float)(now_s - content->saved_at_s) : NAN;
    if (gauge_restore(&bms.gauge, &content->gauge, off_s) != GAUGE_OK) {
        return 0;
    }
    bms.next_slot = 1 - slot;
    return 1;
}

/* The slots take turns, so a power cut during a write leaves the save before it. */
static void save(void)
{
    slot_content content;
    content.saved_at_s = board_clock_s();
    gauge_save(&bms.gauge, &content.gauge);
    board_write_slot(bms.next_slot, &content, sizeof content);
    bms.next_slot = 1 - bms.next_slot;
    bms.saved_at_s = content.saved_at_s;
}

void bms_start(void)
{
    const int newest = slot_at(1)->saved_at_s > slot_at(0)->saved_at_s;
    memset(&bms, 0, sizeof bms);
    if (!restore_from(newest)) {
        restore_from(1 - newest);
    }
    gauge_set_fixed_pack(&bms.gauge, 1);
    bms.saved_at_s = board_clock_s();
}

/* Returns the energy that the pack holds at this SoC, by its open-circuit voltage. */
static float energy_wh(float soc, float full_ah)
{
    float sum_v = 0.0f;
    for (int k = 0; k < ENERGY_STEPS; k++) {
        sum_v += gauge_rested_v(soc * ((float)k + 0.5f) / ENERGY_STEPS);
    }
    return soc * full_ah * GAUGE_CELLS * sum_v / ENERGY_STEPS;
}

static void report_readings(float dt_s, float voltage_v, float current_a, float temperature_c)
{
    battery_report *report = &bms.report;
    const float power_gain = report->is_valid ? dt_s / (dt_s + POWER_MEAN_S) : 1.0f;
    const float current_gain = report->is_valid ? dt_s / (dt_s + CURRENT_MEAN_S) : 1.0f;
    report->voltage_v = voltage_v;
    report->current_a = current_a;
    report->temperature_c = temperature_c;
    report->mean_power_w += power_gain * (voltage_v * current_a - report->mean_power_w);
    report->mean_current_a += current_gain * (current_a - report->mean_current_a);
    report->is_discharging = current_a > BMS_IDLE_A;
}

static void report_estimates(void)
{
    battery_report *report = &bms.report;
    report->soc = gauge_soc(&bms.gauge);
    report->soc_std = gauge_soc_std(&bms.gauge);
    report->soh = gauge_soh(&bms.gauge);
    report->rated_ah = GAUGE_CAPACITY_AH;
    report->remaining_ah = gauge_remaining_ah(&bms.gauge);
    report->full_ah = gauge_full_ah(&bms.gauge);
    report->remaining_wh = energy_wh(report->soc, report->full_ah);
    report->full_wh = energy_wh(1.0f, report->full_ah);
    report->cycles = gauge_cycles(&bms.gauge);
    report->full_s = gauge_full_s(&bms.gauge);
    report->available_w = gauge_available_w(&bms.gauge);
    report->is_charging = gauge_is_charging(&bms.gauge);
    report->is_valid = 1;
}

int bms_step(float dt_s, float voltage_v, float current_a, float temperature_c)
{
    const unsigned status = gauge_step(&bms.gauge, dt_s, voltage_v, current_a, temperature_c);
    bms.report.has_fault = gauge_fault(&bms.gauge) != GAUGE_FAULT_NONE || (status & GAUGE_WRONG_PACK) != 0u;
    if (status & (GAUGE_BAD_TIME | GAUGE_BAD_VOLTAGE | GAUGE_BAD_CURRENT)) {
        return 0; /* The report keeps the last sound readings. */
    }
    report_readings(dt_s, voltage_v, current_a, temperature_c);
    report_estimates();

    bms.idle_s = fabsf(current_a) > BMS_IDLE_A ? 0.0f : bms.idle_s + dt_s;
    const int should_sleep = bms.idle_s >= SLEEP_AFTER_S;
    if (should_sleep || board_clock_s() - bms.saved_at_s >= SAVE_EVERY_S) {
        save();
    }
    return should_sleep;
}

const battery_report *bms_report(void)
{
    return &bms.report;
}
