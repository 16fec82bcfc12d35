/* Runs the calls named in script.txt on either build, and prints for each the status and a smart battery's answers. */
#include <stdio.h>
#include <string.h>

#include "gauge.h"

static gauge_state state;
static gauge_queue queue;
static gauge_saved saved;

static unsigned replay(const char *name, int is_queued)
{
    FILE *file = fopen(name, "rb");
    unsigned status = 0;
    for (float sample[3]; fread(sample, sizeof sample, 1, file);) {
        if (is_queued) {
            gauge_enqueue(&queue, sample[0], sample[1], sample[2], GAUGE_NO_SENSOR);
            status |= gauge_drain(&state, &queue);
        } else {
            status |= gauge_step(&state, sample[0], sample[1], sample[2], GAUGE_NO_SENSOR);
        }
    }
    fclose(file);
    return status;
}

static unsigned save(const char *name)
{
    FILE *file = fopen(name, "wb");
    gauge_save(&state, &saved);
    fwrite(&saved, sizeof saved, 1, file);
    return (unsigned)fclose(file);
}

/* As in flash, whatever lies beyond the bytes that were written is blank. */
static unsigned restore(const char *name, float off_s)
{
    FILE *file = fopen(name, "rb");
    memset(&saved, 0xFF, sizeof saved);
    if (!fread(&saved, 1, sizeof saved, file)) {
        puts("no bytes");
    }
    fclose(file);
    return gauge_restore(&state, &saved, off_s);
}

static unsigned call(const char *what, const char *name, float value)
{
    if (!strcmp(what, "step") || !strcmp(what, "queue")) {
        return replay(name, what[0] == 'q');
    }
    if (!strcmp(what, "save")) {
        return save(name);
    }
    if (!strcmp(what, "restore")) {
        return restore(name, value);
    }
    if (!strcmp(what, "soh")) {
        return gauge_set_soh(&state, value);
    }
    if (!strcmp(what, "capacity")) {
        return gauge_set_pack(&state, GAUGE_CELLS, value);
    }
    gauge_set_fixed_pack(&state, value > 0.0f);
    return GAUGE_OK;
}

int main(void)
{
    FILE *script = fopen("script.txt", "r");
    char what[32];
    char name[64];
    gauge_init(&state);
    for (float value; fscanf(script, "%31s %63s %f", what, name, &value) == 3;) {
        const unsigned status = call(what, name, value);
        printf("%u %d %.9g %.9g %.9g %.9g %.9g %.9g\n", status, gauge_fault(&state), (double)gauge_soc(&state),
               (double)gauge_soc_std(&state), (double)gauge_soh(&state), (double)gauge_soh_std(&state),
               (double)gauge_cycles(&state), (double)gauge_full_s(&state));
    }
    return fclose(script);
}
