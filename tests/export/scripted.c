/* Runs the calls named in script.txt, and prints for each the status and the answers. */
#include <stdio.h>
#include <string.h>

#include "gauge.h"

static gauge_state state;
static gauge_queue queue;

static unsigned replay(const char *name, int is_pumped)
{
    FILE *file = fopen(name, "rb");
    unsigned status = 0;
    for (float it[3]; fread(it, sizeof it, 1, file);) {
        if (is_pumped) gauge_enqueue(&queue, it[0], it[1], it[2], GAUGE_NO_SENSOR);
        status |= is_pumped ? gauge_pump(&state, &queue) | gauge_pump(&state, &queue) : gauge_step(&state, it[0], it[1], it[2], GAUGE_NO_SENSOR);
    }
    while (gauge_is_busy(&state, &queue)) status |= gauge_pump(&state, &queue);
    fclose(file);
    return status;
}

/* As from flash: whatever lies beyond the bytes that were written is blank. */
static void transfer(const char *name, void *content, size_t bytes, int is_writing)
{
    FILE *file = fopen(name, is_writing ? "wb" : "rb");
    if (!is_writing) memset(content, 0xFF, bytes);
    if (!(is_writing ? fwrite(content, 1, bytes, file) : fread(content, 1, bytes, file))) puts("no bytes");
    fclose(file);
}

int main(void)
{
    FILE *script = fopen("script.txt", "r");
    gauge_saved saved;
    gauge_pack_memory memory;
    char call[32], name[64];
    gauge_init(&state);
    for (float value; fscanf(script, "%31s %63s %f", call, name, &value) == 3;) {
        unsigned status = 0;
        int cells = 0;
        if (!strcmp(call, "pack") && sscanf(name, "%d", &cells)) status = gauge_set_pack(&state, cells, value);
        if (!strcmp(call, "soh")) status = gauge_set_soh(&state, value);
        if (!strcmp(call, "cutoff")) status = gauge_set_cutoff(&state, value);
        if (!strcmp(call, "reserve")) gauge_set_reserve(&state, value);
        if (!strcmp(call, "fly") || !strcmp(call, "pump")) status = replay(name, call[0] == 'p');
        if (!strcmp(call, "save")) gauge_save(&state, &saved), transfer(name, &saved, sizeof saved, 1);
        if (!strcmp(call, "restore")) transfer(name, &saved, sizeof saved, 0), status = gauge_restore(&state, &saved, value);
        if (!strcmp(call, "remember")) gauge_remember(&state, &memory), transfer(name, &memory, sizeof memory, 1);
        if (!strcmp(call, "recall")) transfer(name, &memory, sizeof memory, 0), status = gauge_recall(&state, &memory);
        printf("%u %d %.9g %.9g %.9g %.9g %.9g\n", status, gauge_fault(&state), (double)gauge_soc(&state), (double)gauge_soc_std(&state),
               (double)gauge_remaining_s(&state), (double)gauge_safe_s(&state), (double)gauge_discharged_ah(&state));
    }
    return fclose(script);
}
