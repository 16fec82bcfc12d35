/* ---- The pack that is flown. The export gives the first; see settings.h for another. ---- */

typedef struct {
    float cells, capacity_ah, soh, cutoff_v;
    float per_cell, per_ah, count_scale; /* one over the first three */
} gauge_pack;

GAUGE_SELDOM void gauge_describe(gauge_pack *pack, float cells, float capacity_ah, float soh, float cutoff_v)
{
    pack->cells = cells, pack->capacity_ah = capacity_ah, pack->soh = soh, pack->cutoff_v = cutoff_v;
    pack->per_cell = 1.0f / cells, pack->per_ah = 1.0f / capacity_ah, pack->count_scale = 1.0f / soh;
}
