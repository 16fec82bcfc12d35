#include "gauge.h"

void start(const float *pack); /* cells, capacity, health, cut-off, and the landing's time and current */
void step(const float *sample);
void answer(float *out);
void weaken(float deficit_v);
