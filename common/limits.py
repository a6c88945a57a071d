"""The sizes past which a request is refused. `docs/reference/limits.md` lists them for users."""

CLASSES = 10_000
RESOURCES = 5_000
#: Routes times resources: the entries in a table of sizes.
SIZE_CELLS = 20_000_000
#: Requests in one batch, attempts of one request, and the factor between successive delays.
BATCH, ATTEMPTS, BACKOFF = 100_000, 1_000_000, 100.0
SCENARIO_BYTES = 4 * 2**20
#: Every non-zero number in a scenario lies in this range, so products of a few never overflow.
SMALLEST, LARGEST = 1e-30, 1e30
#: Capacity, counted in the common step of the sizes. Sums of two still fit 64-bit integers.
CAPACITY_STEPS = 10**18

#: Occupancy levels in the Kaufman-Roberts recursion, and levels times distinct sizes.
OCCUPANCY_LEVELS = 20_000_000
OCCUPANCY_WORK = 400_000_000
#: Listed states after merging, and states times classes.
STATES = 3_000_000
STATE_CELLS = 30_000_000
#: States and events of a chain with phases, a queue, retries or the like, which is slower to build.
GENERAL_STATES = 500_000
GENERAL_EVENTS = 20_000_000
#: Calls of a Python policy made to tabulate it.
POLICY_CALLS = 400_000
#: Points on the cost axis of an exact law.
COST_STEPS = 4_000_000
#: Predicted seconds on one core for one exact result.
EXACT_SECONDS = 60.0

ARRIVALS_PER_RUN = 1e12
CALLS_IN_PROGRESS = 20_000_000
RUNS = 10**15
#: Runs for which a value each is kept, when samples are asked for.
SAMPLES = 50_000_000
WORKERS = 1_024
#: Probabilities below this are reported as a bound.
TINY = 1e-300
