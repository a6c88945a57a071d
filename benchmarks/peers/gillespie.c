/* Gillespie's direct method for a loss system, as one would write it in plain C. */
#include <string.h>

#include "random.h"

/* Fills costs[runs] and returns the requests. `table` is empty unless stride[0] > 0. A single class
   may have `places` to wait in, each of which it leaves at the rate `impatience`. */
int64_t simulate(int64_t runs, double horizon, int64_t classes, int64_t places, double impatience,
                 const double *rate, const double *service, const double *cost, const int64_t *size,
                 const int64_t *limit, const int64_t *stride, const int64_t *table, double *costs) {
    int64_t requests = 0, calls[classes];
    uint64_t state = 0x9E3779B97F4A7C15u;
    double arrivals = 0;
    for (int j = 0; j < classes; j++) arrivals += rate[j];
    for (int64_t run = 0; run < runs; run++) {
        int64_t used = 0, cell = 0, waiting = 0;
        double time = 0, total_cost = 0;
        memset(calls, 0, sizeof calls);
        for (;;) {
            double total = arrivals;
            for (int j = 0; j < classes; j++) total += calls[j] * service[j];
            double staying = total;
            if (waiting) total += waiting * impatience;
            time -= log(uniform(&state)) / total;
            if (time > horizon) break;
            double point = uniform(&state) * total;
            int j = 0;
            if (point < arrivals) {
                while (j < classes - 1 && (point -= rate[j]) >= 0) j++;
                requests++;
                if (stride[0] ? table[cell] >> j & 1 : used <= limit[j]) {
                    calls[j]++, used += size[j], cell += stride[j];
                } else if (waiting < places) {
                    waiting++;
                } else {
                    total_cost += cost[j];
                }
            } else if (waiting) {
                waiting--;
                if (point >= staying) total_cost += cost[0];
            } else {
                point -= arrivals;
                while (j < classes - 1 && (point -= calls[j] * service[j]) >= 0) j++;
                if (calls[j]) calls[j]--, used -= size[j], cell -= stride[j];
            }
        }
        costs[run] = total_cost;
    }
    return requests;
}
