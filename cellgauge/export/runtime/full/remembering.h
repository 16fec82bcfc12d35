/* ---- A pack's memory, which is kept from flight to flight. ---- */

struct gauge_pack_memory {
    uint32_t mark; /* a constant that identifies the format */
    uint32_t version;
    gauge_impl_stored_memory pack;
    uint32_t checksum; /* the hash of all the bytes before it */
};

static inline uint32_t gauge_impl_memory_checksum(const gauge_pack_memory *memory)
{
    return gauge_impl_hash(memory, offsetof(gauge_pack_memory, checksum));
}

static inline void gauge_remember(const gauge_state *state, gauge_pack_memory *memory)
{
    const gauge_impl_core_state *core = &state->persistent.core;
    /* After a battery swap, the first pack's memory has been set aside, and already includes its flight. */
    gauge_impl_memory_state first_pack = core->memories.is_first ? core->memories.present : core->memories.first;
    if (core->memories.is_first) {
        gauge_impl_learn_flight(&first_pack, &core->endurance.deepest, &core->endurance.depth);
    }
    memory->mark = GAUGE_IMPL_MEMORY_MARK;
    memory->version = GAUGE_IMPL_MEMORY_VERSION;
    gauge_impl_to_stored(&memory->pack, &first_pack, &core->pack);
    memory->checksum = gauge_impl_memory_checksum(memory);
}

static inline unsigned gauge_recall(gauge_state *state, const gauge_pack_memory *memory)
{
    const gauge_impl_pack_settings *pack = &state->persistent.core.pack;
    gauge_impl_pack_memories *memories = &state->persistent.core.memories;
    if (memory->mark != GAUGE_IMPL_MEMORY_MARK || memory->version != GAUGE_IMPL_MEMORY_VERSION) {
        return GAUGE_BAD_SAVE;
    }
    if (memory->checksum != gauge_impl_memory_checksum(memory) || fabsf(memory->pack.cells - pack->cells) > 0.5f) {
        return GAUGE_BAD_SAVE;
    }
    if (memory->pack.flights > 0.0f) {
        gauge_impl_from_stored(&memories->present, &memory->pack, pack);
    } else {
        gauge_impl_reset_memory(&memories->present, pack);
    }
    gauge_impl_clear_flight(&state->persistent.core.endurance);
    memories->is_recalled = 1;
    memories->is_first = 1;
    return GAUGE_OK;
}
