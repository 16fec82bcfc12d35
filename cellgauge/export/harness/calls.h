#include "gauge.h"

void start(void);
void step(const float *sample);
void answer(float *out);
void weaken(float deficit_v);
