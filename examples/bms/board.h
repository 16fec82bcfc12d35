/* The battery-management system needs these functions of its board. host_board.c simulates them on a PC. */
#ifndef BOARD_H
#define BOARD_H

#include <stddef.h>
#include <stdint.h>

#define BOARD_SLOTS 2         /* The flash has this many places for a saved gauge, which are erased separately. */
#define BOARD_SLOT_BYTES 4096 /* That is room for the full build's too. */

/* Returns the seconds of a clock that also runs while the processor sleeps or is off. */
uint32_t board_clock_s(void);

/* Returns the address of a slot in flash, which must be aligned to four bytes. */
const void *board_slot(int slot);

/* Erase a slot, and write these bytes into it. */
void board_write_slot(int slot, const void *content, size_t bytes);

/* Send one CAN frame with a 29-bit identifier and at most eight bytes. */
void board_send_can(uint32_t identifier, const uint8_t *data, size_t bytes);

#endif
