"""Every threshold that steers the search, with its reason.

They choose a method or share out time. None changes the physics, or what "optimal" means.
Tolerances of arithmetic stand beside the code that they serve. `benchmarks/search.py` shows what a
change here does.
"""

# Time, as shares of what is left

FIRST_OBJECTIVE_TIME = 0.9  # later objectives need a moment even if the first is cut short
SOLVE_TIME_BEFORE_DISPATCH = 0.9  # a solve that is cut short still needs its dispatch settled
BUILD_SECONDS_A_BLOCK = 1e-3  # a Pyomo model is begun only if it can be built in time
WINDOW_SECONDS_A_BLOCK = 2e-3  # the same for each period of a window, which adds its coupling

# Watching

PROGRESS_INTERVAL_S = 1.0  # as often as a person wants news
HISTORY_GAP_STEP = 0.05  # a better bound gets a row once it has closed this share of the gap

# The check

DISTFLOW_ERROR_PU, DISTFLOW_ERROR_PERCENT = 2e-4, 0.2  # beyond, it misses some physics of the net
CUTTING_PLANES = 10  # rounds of the redispatch with losses; the AC flow corrects what is left
AC_REDISPATCHES = 6  # each costs an AC flow
STOPS_COMPARED = 3  # of so many units in an island, each choice to stop is tried: 7 more checks
RESTARTS_TRIED = 8  # of more stops than that, the least likely to be needed; each costs a check
REMEMBERED_NODES = 2_000_000  # verdicts times nodes; keeps their memory to about 100 MB

# Margins that the masters get where the linear model may be too cautious

OVERVOLTAGE_MARGIN_PU = 0.01  # twice what it overstates a rise of 10 % along a resistive line by
CONTROL_MARGIN_PU = (0.05, 0.3)  # the least, for controllers without a tap; and three regulators

# Cuts

FEW_SWITCHES = 40  # so few allow few enough plans to forbid them, or to compare them, one by one
NO_GOOD_ROUNDS = 20  # after so many failures even a small island is met by a back-off
DISPATCH_ROUNDS = 4  # back-offs that an island with a store gets before it is forbidden
MOST_REJECTIONS = 60  # by then the back-offs are 30 times the error, so more will not help
BACK_OFF_GROWTH = 0.02  # the first margins cost little load, and stubborn errors are soon covered
GENTLE_BACK_OFFS = 3  # the first so many leave the net as given open to the master
DIVERGENCE_BACK_OFF = 0.1  # of drop and loading, where no AC result gives the error
CUT_NEIGHBOURS = 100  # blocks outside the island in a cut; more make it stronger, but denser
CUT_LEAST_WEIGHT = 0.3  # of the heaviest way out; blocks beyond lighter ones add little to a cut

# The improvement step

RELINKING_TRIALS = 40  # each costs a check, and the first few bring most of the gain
SHEDDING_ROUNDS = 8  # violations met in turn; after that the plan has lost too much to be of use
SHEDDING_SUBTREES = 12  # an excess that needs more is large enough for a price to fit it well
SHEDDING_OVERSHOOT = 1.02  # the weights are linear estimates, and another round costs more than 2 %
PRICE_BISECTIONS = 14  # finds a price to 0.2 % within twelve orders of magnitude

# Island set packing

JUNCTION_SHARE = 0.4  # with fewer junctions, islands are countless and the reduced MIP is tight
FEW_ISLANDS_A_BLOCK = 1500  # a listing this short is worth trying before any MIP
MANY_ISLANDS_A_BLOCK = 30_000  # and one this long before the reduced MIP
MOST_ISLANDS = 3_000_000  # bounds the memory
ISLANDS_A_PATH = 15  # if the allowance has fewer for each path, listing is hopeless
ISLANDS_WORTH_A_SAMPLE = 200_000  # a shorter listing fails soon enough by itself
SAMPLE_SIZE, SAMPLE_ERROR = 1000, 1.5  # islands of one size, and the factor that they may be off by
MOST_INJECTORS = 16  # blocks that give power; more count as one, since each widens every array
NEW_COLUMNS_A_ROOT = (
    8  # in each round of pricing; more slow the LP down, and fewer need more rounds
)
FIRST_COLUMNS_A_BLOCK, COLUMN_GROWTH = 3, 3  # the optimum is mostly among the very first
MOST_COLUMNS_A_BLOCK = 200  # beyond, the reduced MIP is the smaller model
PACKING_ROUNDS = 60  # so many failures mean that the screening misses what binds on this net

# The reduced MIP

SPARE_LOOPS = 150  # loop constraints beyond one for each chain; past that a virtual flow is smaller
LISTING_WORK_A_LOOP = 100  # gives up on a graph whose short loops are too hard to list
NEAR_FROM_BLOCKS = 50  # on a smaller net the exact model is quick anyway
NEAR_ROUNDS, NEAR_TIME = 4, 0.3  # it proves nothing, so most time must stay for the exact model
NEAR_LEAST_GAP = 2e-3  # a lower price on the ties would not shorten the routes
OPENING_GAP = 1e-5  # for the plan that only opens: a knapsack, and no plan may fall below it
MOST_TIE_BREAK_BLOCKS = 3000  # saving an operation is not worth building a larger model

# Branch and bound

BRANCHING_WORK = (
    2.5e8  # simplex iterations times constraints: a few seconds, yet runs repeat exactly
)
IDLE_ITERATIONS, IDLE_ROWS = 15, 500  # what even the smallest LP costs
BRANCHING_REPORTS = 10  # within that work; each new solution costs a check
BRANCHING_CANDIDATES = 6  # columns compared at a node; each new one costs two probes
FLAT_CANDIDATES = 2  # if so many gain nothing, the rest will not either
PROBE_ITERATIONS = 40  # enough to tell a good branch from a poor one
STALLED_ITERATIONS = 5000  # a warm start that needs more is cycling, so the LP starts afresh

# Curves and schedules

CURVE_STARTS = 3  # earlier points whose trees a point tries; those further off rarely help
PERIOD_GAP_SHARE = 0.25  # for each period alone; the rest is for what joins the periods
PASS_TIME = 0.5  # over the root of the periods left, for one: most need far less than an even share
UNLIMITED_TIME = 0.5  # for a period without `max_operations`; it may need a search with it too
LOOK_AHEAD_WEIGHTS = (0.3, 1.0, 0.1)  # of the penalty; none suits every event, and a pass is cheap
LOOK_AHEAD_PERIODS = 4  # over which a better layout may repay the way there
LOOK_AHEAD_TIME, LOOK_AHEAD_PERIOD_TIME = 0.2, 0.3  # for all passes, and for one period of one
TIE_BREAK_TIME = 0.2  # for a heuristic or a tie-break on the model of several periods
KEPT_LOSS_CUTS = 2  # plans whose cuts a later period inherits; more make its model slow
ROOT_PRICE = 0.25  # operations for each period of a changed root, so no island starts for nothing
ENERGY_BACK_OFF = 1.02  # times the losses that a store was seen to cover
