/* This header is a battery gauge. It is C99 in float32, also compiles as C++, and needs only libm. It uses no heap, no
 * recursion and no global state.
 *
 *     static gauge_state state;
 *     gauge_init(&state);
 *     gauge_set_pack(&state, cells, capacity_ah);
 *
 * Then, for each sample:
 *
 *     unsigned status = gauge_step(&state, dt_s, voltage_v, current_a, GAUGE_NO_SENSOR);
 *     show_charge(gauge_soc(&state));
#if GAUGE_IS_SMALL
 *     show_health(gauge_soh(&state));
#else
 *     if (gauge_fault(&state) || (status & GAUGE_WRONG_PACK) || gauge_safe_s(&state) < landing_s) {
 *         warn_the_pilot();
 *     }
#endif
 */
