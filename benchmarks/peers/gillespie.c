/* Gillespie's direct method for a loss system, as one would write it in plain C. */
#include <math.h>
#include <stdint.h>
#include <string.h>

static inline double uniform(uint64_t *state) { /* xorshift64* */
    *state ^= *state >> 12;
    *state ^= *state << 25;
    *state ^= *state >> 27;
    return ((*state * 0x2545F4914F6CDD1Du >> 11) + 0.5) * 0x1p-53;
}

/* Fills costs[runs] and returns the calls offered. `table` is empty unless stride[0] > 0. */
int64_t simulate(int64_t runs, double horizon, int64_t classes, const double *rate,
                 const double *service, const double *cost, const int64_t *size,
                 const int64_t *room, const int64_t *stride, const int64_t *table, double *costs) {
    int64_t offered = 0, calls[classes];
    uint64_t state = 0x9E3779B97F4A7C15u;
    double arrivals = 0;
    for (int j = 0; j < classes; j++) arrivals += rate[j];
    for (int64_t run = 0; run < runs; run++) {
        int64_t used = 0, cell = 0;
        double time = 0, total_cost = 0;
        memset(calls, 0, sizeof calls);
        for (;;) {
            double total = arrivals;
            for (int j = 0; j < classes; j++) total += calls[j] * service[j];
            time -= log(uniform(&state)) / total;
            if (time > horizon) break;
            double point = uniform(&state) * total;
            int j = 0;
            if (point < arrivals) {
                while (j < classes - 1 && (point -= rate[j]) >= 0) j++;
                offered++;
                if (stride[0] ? table[cell] >> j & 1 : used <= room[j]) {
                    calls[j]++, used += size[j], cell += stride[j];
                } else {
                    total_cost += cost[j];
                }
            } else {
                point -= arrivals;
                while (j < classes - 1 && (point -= calls[j] * service[j]) >= 0) j++;
                if (calls[j]) calls[j]--, used -= size[j], cell -= stride[j];
            }
        }
        costs[run] = total_cost;
    }
    return offered;
}
