#include "battery_info.h"

#include <string.h>

#include "board.h"

#define TYPE_ID 1092u
#define TYPE_SIGNATURE UINT64_C(0x249C26548A711966)
#define PRIORITY 24u /* This is low, as suits a slow message. */
#define MODEL_NAME "cellgauge example"
#define WORN_OUT_SOH 0.6f

enum { IN_USE = 1, CHARGING = 2, BAD_BATTERY = 64, BMS_ERROR = 256 };
enum { START_OF_TRANSFER = 0x80, END_OF_TRANSFER = 0x40, TOGGLE = 0x20, TRANSFER_ID_MASK = 0x1F };
enum { CRC_BYTES = 2, FIXED_FIELD_BYTES = 23, BYTES_PER_FRAME = 7 };

/* A transfer of several frames opens with its CRC, and the message follows. */
typedef struct {
    uint8_t bytes[CRC_BYTES + FIXED_FIELD_BYTES + sizeof MODEL_NAME];
    size_t bits;
} transfer;

/* Append a field. Its bytes go in little-endian order, and each byte's bits from the highest down. */
static void put(transfer *out, uint32_t value, unsigned width)
{
    for (unsigned low = 0; low < width; low += 8u) {
        for (unsigned bit = width - low < 8u ? width - low : 8u; bit-- > 0u; out->bits++) {
            out->bytes[out->bits / 8u] |= (uint8_t)((value >> (low + bit) & 1u) << (7u - out->bits % 8u));
        }
    }
}

/* Append a float in IEEE 754's half precision. One that is too large saturates, and one that is too small is zero. */
static void put_half(transfer *out, float value)
{
    const uint32_t least_normal = UINT32_C(0x38800000); /* These are the bits of 2^-14, */
    const uint32_t largest = UINT32_C(0x477FE000);      /* of 65504, */
    const uint32_t infinity = UINT32_C(0x7F800000);     /* and of infinity. Anything above it is a NaN. */
    uint32_t bits;
    memcpy(&bits, &value, sizeof bits);
    const uint32_t magnitude = bits & UINT32_C(0x7FFFFFFF);
    uint32_t half = 0u;
    if (magnitude > infinity) {
        half = 0x7E00u;
    } else if (magnitude >= least_normal) {
        /* Change the exponent's bias from 127 to 15, and round away 13 bits of the fraction. */
        half = ((magnitude < largest ? magnitude : largest) - (UINT32_C(112) << 23) + 0x1000u) >> 13;
    }
    put(out, (bits >> 16 & 0x8000u) | half, 16u);
}

/* Append a share as a whole percentage, from 0 to 100. */
static void put_percent(transfer *out, float share)
{
    put(out, share < 1.0f ? (uint32_t)(100.0f * share + 0.5f) : 100u, 7u);
}

static uint32_t status_flags(const battery_report *report)
{
    return (report->is_discharging ? IN_USE : 0u) | (report->is_charging ? CHARGING : 0u) |
           (report->soh < WORN_OUT_SOH ? BAD_BATTERY : 0u) | (report->has_fault ? BMS_ERROR : 0u);
}

static void put_message(transfer *out, const battery_report *report)
{
    put_half(out, report->temperature_c + 273.15f);
    put_half(out, report->voltage_v);
    put_half(out, report->current_a);
    put_half(out, report->mean_power_w);
    put_half(out, report->remaining_wh);
    put_half(out, report->full_wh);
    put_half(out, report->is_charging ? report->full_s / 3600.0f : 0.0f);
    put(out, status_flags(report), 11u);
    put_percent(out, report->soh);
    put_percent(out, report->soc);
    put_percent(out, report->soc_std);
    put(out, 0u, 8u);  /* battery_id: this is the primary battery. */
    put(out, 0u, 32u); /* model_instance_id: there is no serial number. */
    /* An array that ends a message needs no length. */
    for (const char *letter = MODEL_NAME; *letter; letter++) {
        put(out, (uint8_t)*letter, 8u);
    }
}

/* Returns the CRC-16-CCITT after one more byte. */
static uint16_t crc_after(uint16_t crc, uint8_t byte)
{
    uint32_t sum = crc ^ (uint32_t)byte << 8;
    for (int bit = 0; bit < 8; bit++) {
        sum = sum & 0x8000u ? sum << 1 ^ 0x1021u : sum << 1;
    }
    return (uint16_t)sum;
}

/* Fill in the CRC, which covers the type's signature and then the message. */
static void seal(transfer *out)
{
    uint16_t crc = 0xFFFFu;
    for (unsigned shift = 0; shift < 64u; shift += 8u) {
        crc = crc_after(crc, (uint8_t)(TYPE_SIGNATURE >> shift));
    }
    for (size_t n = CRC_BYTES; n < out->bits / 8u; n++) {
        crc = crc_after(crc, out->bytes[n]);
    }
    out->bytes[0] = (uint8_t)crc;
    out->bytes[1] = (uint8_t)(crc >> 8);
}

void battery_info_send(const battery_report *report, uint8_t node_id)
{
    static uint8_t transfer_id;
    transfer out = {{0}, 8u * CRC_BYTES};
    put_message(&out, report);
    seal(&out);

    const size_t total = out.bits / 8u;
    unsigned toggle = 0u;
    for (size_t sent = 0; sent < total; sent += BYTES_PER_FRAME) {
        const int is_last = total - sent <= BYTES_PER_FRAME;
        const size_t count = is_last ? total - sent : BYTES_PER_FRAME;
        uint8_t frame[BYTES_PER_FRAME + 1];
        memcpy(frame, out.bytes + sent, count);
        frame[count] = (uint8_t)((sent ? 0u : START_OF_TRANSFER) | (is_last ? END_OF_TRANSFER : 0u) | toggle |
                                 (transfer_id & TRANSFER_ID_MASK));
        board_send_can((uint32_t)PRIORITY << 24 | TYPE_ID << 8 | node_id, frame, count + 1u);
        toggle ^= TOGGLE;
    }
    transfer_id++;
}
