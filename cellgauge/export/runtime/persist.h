/* ---- Saving across a reboot. ---- */

/* Plain bytes: write them to flash or EEPROM as they are. */
typedef struct {
    uint32_t checksum;
    gauge_lasting lasting;
} gauge_saved;

/* FNV-1a, started from the model's identity so that another model's state is refused. */
static inline uint32_t gauge_checksum(const gauge_lasting *lasting)
{
    const unsigned char *byte = (const unsigned char *)lasting;
    uint32_t hash = GAUGE_IDENTITY;
    for (size_t n = 0; n < sizeof *lasting; n++) hash = (hash ^ byte[n]) * UINT32_C(16777619);
    return hash;
}

static inline void gauge_save(const gauge_state *state, gauge_saved *saved)
{
    saved->lasting = state->lasting;
    saved->checksum = gauge_checksum(&saved->lasting);
}

/* In place of gauge_init. `off_s` is how long the power was off, or NAN if unknown. The next sample
 * returns GAUGE_PACK_SWAPPED if its voltage is another pack's. On GAUGE_BAD_SAVE the state is new. */
static inline unsigned gauge_restore(gauge_state *state, const gauge_saved *saved, float off_s)
{
    gauge_init(state);
    if (saved->checksum != gauge_checksum(&saved->lasting)) return GAUGE_BAD_SAVE;
    state->lasting = saved->lasting;
    /* An hour relaxes a pack fully, and with the power off no sensor offset is counted for longer. */
    state->off_s = off_s >= 0.0f ? gauge_clamp(off_s, 0.001f, 3600.0f) : 600.0f;
    return GAUGE_OK;
}
