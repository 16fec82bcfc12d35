// Declarations of the little that the sketch takes from Arduino's core.
#include <stdint.h>
enum { A0 = 54, A1 = 55 };
uint32_t micros();
int analogRead(int pin);
void analogReadResolution(int bits);
struct SerialPort {
    void begin(unsigned long baud);
    void print(const char *text);
    void print(int value);
    void println(const char *text);
};
extern SerialPort Serial;
