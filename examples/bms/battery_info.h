/* Broadcasts DroneCAN's uavcan.equipment.power.BatteryInfo. */
#ifndef BATTERY_INFO_H
#define BATTERY_INFO_H

#include <stdint.h>

#include "report.h"

/* Send a valid report from the node `node_id`, from 1 to 127. DroneCAN asks for 0.2 to 1 of these a second. */
void battery_info_send(const battery_report *report, uint8_t node_id);

#endif
