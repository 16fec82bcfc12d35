// For the Arduino Due, or another 32-bit board. Export gauge.h into this folder:
//   cellgauge export lipo --cells 4 --capacity-ah 2.2 --out examples/arduino/battery_gauge
#include "gauge.h"

// Set these for your divider and your current sensor.
const float VOLTS_PER_COUNT = 3.3f / 4095.0f * 10.1f;
const float AMPS_PER_COUNT = 3.3f / 4095.0f * 17.0f;
const uint32_t SAMPLE_US = 10000, REPORT_US = 1000000;

gauge_state state;
uint32_t sampled_us, reported_us;

void setup()
{
    Serial.begin(115200);
    analogReadResolution(12);
    gauge_init(&state);
    sampled_us = reported_us = micros();
}

void loop()
{
    const uint32_t now_us = micros();
    if (now_us - sampled_us < SAMPLE_US) return;
    const float dt_s = (float)(now_us - sampled_us) * 1e-6f;
    sampled_us = now_us;
    const float voltage_v = VOLTS_PER_COUNT * (float)analogRead(A0), current_a = AMPS_PER_COUNT * (float)analogRead(A1);
    const unsigned status = gauge_step(&state, dt_s, voltage_v, current_a, NAN);

    if (now_us - reported_us < REPORT_US) return;
    reported_us = now_us;
    if (status & (GAUGE_BAD_VOLTAGE | GAUGE_BAD_CURRENT)) {
        Serial.println("no pack");
        return;
    }
    Serial.print((int)(100.0f * gauge_soc(&state)));
    Serial.print(" %, ");
    Serial.print((int)gauge_safe_s(&state));
    Serial.println(gauge_fault(&state) ? " s safe, NOT TO BE TRUSTED" : " s safe");
}
