/* ---- Saving across a reboot. ---- */

/* Plain bytes: write them to flash or EEPROM as they are. */
typedef struct {
    uint32_t checksum;
    gauge_lasting lasting;
} gauge_saved;

/* FNV-1a. */
static inline uint32_t gauge_hash(uint32_t hash, const void *content, size_t bytes)
{
    const unsigned char *byte = (const unsigned char *)content;
    for (size_t n = 0; n < bytes; n++) hash = (hash ^ byte[n]) * (uint32_t)GAUGE_FNV_PRIME;
    return hash;
}

/* Started from the model's identity, so that another model's state is refused. */
static inline uint32_t gauge_checksum(const gauge_lasting *lasting) { return gauge_hash(GAUGE_IDENTITY, lasting, sizeof *lasting); }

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
    if (saved->lasting.core.filter.started) state->gate.held_s = 0.0f; /* there is a current sensor to wait for */
    /* An hour relaxes a pack fully, and with the power off no sensor offset is counted for longer. */
    state->off_s = off_s >= 0.0f ? gauge_clamp(off_s, 0.001f, 3600.0f) : 600.0f;
    return GAUGE_OK;
}

/* ---- A pack's memory, from flight to flight. ---- */

/* Plain bytes, little-endian, which any export and `cellgauge.load_memory` can read. */
typedef struct {
    uint32_t mark, version;
    gauge_stored pack;
    uint32_t checksum;
} gauge_pack_memory;

static inline uint32_t gauge_memory_checksum(const gauge_pack_memory *memory)
{
    return gauge_hash((uint32_t)GAUGE_FNV_START, memory, offsetof(gauge_pack_memory, checksum));
}

/* Of the pack with which the gauge began, with the flight so far. Call it after landing. */
static inline void gauge_remember(const gauge_state *state, gauge_pack_memory *memory)
{
    const gauge_core *core = &state->lasting.core;
    gauge_memory known = core->packs.is_first ? core->packs.present : core->packs.first;
    if (core->packs.is_first) gauge_learn_flight(&known, &core->outlook.found, &core->outlook.depth);
    memory->mark = GAUGE_MEMORY_MARK, memory->version = GAUGE_MEMORY_VERSION;
    gauge_to_stored(&memory->pack, &known);
    memory->checksum = gauge_memory_checksum(memory);
}

/* After gauge_init or gauge_restore. Damaged bytes, or a pack of another cell count, give GAUGE_BAD_SAVE and change nothing. */
static inline unsigned gauge_recall(gauge_state *state, const gauge_pack_memory *memory)
{
    gauge_packs *packs = &state->lasting.core.packs;
    if (memory->mark != GAUGE_MEMORY_MARK || memory->version != GAUGE_MEMORY_VERSION) return GAUGE_BAD_SAVE;
    if (memory->checksum != gauge_memory_checksum(memory) || fabsf(memory->pack.cells - (float)GAUGE_CELLS) > 0.5f) return GAUGE_BAD_SAVE;
    if (memory->pack.flights > 0.0f) gauge_from_stored(&packs->present, &memory->pack);
    else gauge_forget(&packs->present);
    gauge_clear_flight(&state->lasting.core.outlook);
    packs->is_first = packs->is_recalled = 1;
    return GAUGE_OK;
}
