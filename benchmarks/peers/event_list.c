/* A loss network with rate profiles and any holding times, as one would write it in plain C:
   a binary heap of departures, and of each class's next arrival. */
#include <stdlib.h>
#include <string.h>

#include "random.h"

typedef struct { double time; int32_t class, is_arrival; } Event;

static void push(Event *heap, int64_t *count, Event event) {
    int64_t hole = ++*count;
    for (; hole > 1 && heap[hole / 2].time > event.time; hole /= 2) heap[hole] = heap[hole / 2];
    heap[hole] = event;
}

static Event pop(Event *heap, int64_t *count) {
    Event first = heap[1], last = heap[(*count)--];
    int64_t hole = 1, child;
    for (; (child = 2 * hole) <= *count; hole = child) {
        child += child < *count && heap[child + 1].time < heap[child].time;
        if (last.time <= heap[child].time) break;
        heap[hole] = heap[child];
    }
    heap[hole] = last;
    return first;
}

static double next_arrival(double now, const double *rates, int64_t slots, double every,
                           uint64_t *state) {
    double left = -log(uniform(state));
    if (slots == 1) return now + left / rates[0];
    for (int64_t slot = now / every;; slot++) {
        double rate = rates[slot % slots], expected = rate * ((slot + 1) * every - now);
        if (left < expected) return now + left / rate;
        left -= expected, now = (slot + 1) * every;
    }
}

/* Fills costs[runs] and returns the requests. Class j takes size[n] of resource[n], if at most
   limit[n] is in use, for each n from first[j] to first[j + 1]. */
int64_t simulate(int64_t runs, double horizon, int64_t classes, int64_t resources,
                 int64_t most_calls, int64_t slots, double every, int64_t recorded,
                 const double *rates, const double *holding, const double *sigma,
                 const double *values, const double *cost, const int64_t *first,
                 const int64_t *resource, const int64_t *size, const int64_t *limit,
                 double *costs) {
    int64_t requests = 0, used[resources];
    uint64_t state = 0x9E3779B97F4A7C15u;
    Event *heap = malloc((most_calls + classes + 2) * sizeof *heap);
    for (int64_t run = 0; run < runs; run++) {
        int64_t count = 0;
        memset(used, 0, sizeof used);
        for (int j = 0; j < classes; j++) {
            double time = next_arrival(0, rates + j * slots, slots, every, &state);
            push(heap, &count, (Event){time, j, 1});
        }
        for (Event event; (event = pop(heap, &count)).time < horizon;) {
            int j = event.class, fits = 1;
            if (!event.is_arrival) {
                for (int64_t n = first[j]; n < first[j + 1]; n++) used[resource[n]] -= size[n];
                continue;
            }
            requests++;
            double time = next_arrival(event.time, rates + j * slots, slots, every, &state);
            push(heap, &count, (Event){time, j, 1});
            for (int64_t n = first[j]; n < first[j + 1]; n++) fits &= used[resource[n]] <= limit[n];
            if (!fits) {
                costs[run] += cost[j];
                continue;
            }
            for (int64_t n = first[j]; n < first[j + 1]; n++) used[resource[n]] += size[n];
            double length = recorded ? values[j * recorded + (int64_t)(uniform(&state) * recorded)]
                          : sigma[j] ? holding[j] * exp(sigma[j] * (normal(&state) - sigma[j] / 2))
                                     : -holding[j] * log(uniform(&state));
            push(heap, &count, (Event){event.time + length, j, 0});
        }
    }
    free(heap);
    return requests;
}
