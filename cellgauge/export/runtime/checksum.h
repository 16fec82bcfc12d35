/* ---- The checksum of stored bytes. ---- */

/* Returns the 32-bit FNV-1a hash of some bytes. */
GAUGE_IMPL_FOR_SIZE uint32_t gauge_impl_hash(const void *content, size_t bytes)
{
    const unsigned char *byte = (const unsigned char *)content;
    uint32_t hash = (uint32_t)GAUGE_IMPL_FNV_START;
    for (size_t n = 0; n < bytes; n++) {
        hash = (hash ^ byte[n]) * (uint32_t)GAUGE_IMPL_FNV_PRIME;
    }
    return hash;
}
