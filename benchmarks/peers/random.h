#include <math.h>
#include <stdint.h>

static inline double uniform(uint64_t *state) { /* xorshift64* */
    *state ^= *state >> 12;
    *state ^= *state << 25;
    *state ^= *state >> 27;
    return ((*state * 0x2545F4914F6CDD1Du >> 11) + 0.5) * 0x1p-53;
}

static inline double normal(uint64_t *state) { /* Box and Muller */
    double radius = sqrt(-2 * log(uniform(state)));
    return radius * cos(2 * M_PI * uniform(state));
}
