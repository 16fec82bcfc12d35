// Declarations of the little that the sketch takes from Arduino's core.
#include <stdint.h>
enum { A0 = 54, A1 = 55, LED_BUILTIN = 13, OUTPUT = 1, LOW = 0, HIGH = 1 };
void pinMode(int pin, int mode);
void digitalWrite(int pin, int level);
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
