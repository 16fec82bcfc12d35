/* ---- The firmware's options, as the generated code reads them. ---- */

#ifdef __AVR__
#error "The gauge needs a 32-bit board. An Uno or a Mega has too little RAM."
#endif

#if GAUGE_IS_SMALL
#define GAUGE_IMPL_HAS_VOLTAGE_ONLY 0
#else
/* A trained model was fitted with a current sensor, so by default it leaves out the code for doing without one. */
#ifdef GAUGE_WITH_VOLTAGE_ONLY
#define GAUGE_IMPL_HAS_VOLTAGE_ONLY 1
#else
#define GAUGE_IMPL_HAS_VOLTAGE_ONLY (!GAUGE_IMPL_IS_TRAINED)
#endif
#endif
