"""Every threshold that steers the search, with its reason.

They choose a method or share out time. None changes the physics, or what "optimal" means.
Tolerances of arithmetic stand beside the code that they serve. `benchmarks/everyday.py` shows what a
change here does.
"""

# Time, as shares of what is left

NEARLY_ALL_TIME = 0.9  # for the main work, when what follows needs a moment even if it is cut short
MOST_TIME = 0.7  # for one of several tries, so that a hard one leaves time for the next
SOME_TIME = 0.25  # for work that proves nothing, and for building a model, whose solve takes longer
LATER_OBJECTIVE_S = 5.0  # each later objective gets this long, or as long as the first took
LATER_OBJECTIVE_TIME = 0.02  # or this share, so that a higher limit buys a longer proof
BUILD_SECONDS_A_BLOCK = 5e-4  # a Pyomo model is begun only if it can be built in time

# Ending early, where no gap is asked for

PROVEN_GAP, ENOUGH_GAP = 1e-4, 0.01
GAIN = 0.5  # of the gap: what a search must close, again and again, to count as gaining
PATIENCE_S = 1.5  # for that; most nets of a few hundred switches are proven within it

# Compiling

PLAIN_PYTHON_ROWS, PLAIN_PYTHON_S = 200, 3.0  # past either, compiling soon pays
SMALL_NET_ANNEALS_AFTER_S = 2.0  # the exact masters mostly end before, and need no compiling

# Watching

PROGRESS_INTERVAL_S = 1.0  # as often as a person wants news
HISTORY_GAP_STEP = 0.05  # a better bound gets a row once it has closed this share of the gap

# The check

DISTFLOW_ERROR_PU, DISTFLOW_ERROR_PERCENT = 2e-4, 0.2  # beyond, it misses some physics of the net
BROKEN_AT_ONCE = 50  # the worst limits of a kind; each is a dense constraint, and most repeat it
CUTTING_PLANES = 10  # rounds of the redispatch with losses; the AC flow corrects what is left
AC_REDISPATCHES = 6  # each costs an AC flow
REDISPATCH_MARGIN = 3e-4  # of a limit; DistFlow's own are a hair wider than the AC flow's
STOPS_COMPARED = 3  # of so many units in an island, each choice to stop is tried: 7 more checks
RESTARTS_TRIED = 8  # of more stops than that, the least likely to be needed; each costs a check
REMEMBERED_NODES = 2_000_000  # verdicts times nodes; keeps their memory to about 100 MB

# The screen before a slow judge

SCREENED_NODES = 1000  # about where a flow in OpenDSS takes longer than a redispatch
EASED_PU = (0.0, 0.03, 0.06, 0.1)  # the last is all that one regulator can do
EASED_RATING = 2.0  # times those: a higher voltage lowers the current, and the losses too
REMEDY_LEAVES = (
    0.8  # of an excess over the limits; a stop or step that would leave more is not tried
)

# Margins that the masters get where the linear model may be too cautious

OVERVOLTAGE_MARGIN_PU = 0.01  # twice what it overstates a rise of 10 % along a resistive line by
CONTROL_MARGIN_PU = (0.05, 0.3)  # the least, for controllers without a tap; and three regulators

# Whom to warn: how many plans a call may make, to try each choice among the watched blocks

WATCH_PLANS = 1100  # on a small net, where each takes hundredths of a second
WATCH_PLANS_IF_LARGE = 16

# Cuts

FEW_SWITCHES = 40  # so few allow few enough plans to forbid them, or to compare them, one by one
NO_GOOD_ROUNDS = 20  # after so many failures, any island is met by a back-off
DISPATCH_ROUNDS = 4  # back-offs that an island with a store gets before it is forbidden
MOST_REJECTIONS = 60  # by then the back-offs are 30 times the error, so more will not help
BACK_OFF_GROWTH = 0.02  # the first margins cost little load, and stubborn errors are soon covered
GENTLE_BACK_OFFS = 3  # the first so many leave the net as given open to the master
DIVERGENCE_BACK_OFF = 0.1  # of drop and loading, where no AC result gives the error

# The improvement step

ANNEALING_WORK_A_NODE = 4000  # of a first run; later ones grow to twice that
ANNEALING_WORK = 2_000_000  # the most at first: 0.15 s, since several short runs beat a long one
LEAST_WORK_A_BLOCK = 1000  # on a huge grid; with less, a move hardly comes to each block
WARM_BLOCKS = 2000  # a larger grid starts colder in proportion
# Times the mean cost of a block. The first keeps the routes of the start, and the last sort near ties.
TEMPERATURES = (*(0.8 * 0.84**step for step in range(18)), 0.01, 0.002)
ANNEALING_VIGOUR = 3  # times the heat and the work, once a run has ended without a plan
ANNEALING_EASED_PU = 0.015  # behind a screen, after each run that no check has turned down
ANNEALING_BACK_OFFS = 3  # runs in a row whose plan the check turns down

# The topology relaxation

PRICE_BISECTIONS = 14  # finds a price to 0.2 % within twelve orders of magnitude
RELAXATION_WORK = 8e6  # half a second of branching; by then a stronger master does better
PRICED_LATERALS = 2000  # blocks in laterals; fewer are better left to the solver
# Times the price of the budget on the given tree, which is near the best one.
LATERAL_PRICES = (0, 0.4, 0.6, 0.75, 0.87, 1, 1.15, 1.35, 1.7, 2.5)
LISTED_SWITCHES = 5  # so few are tried in all their 32 positions
OPENING_GAP = 1e-5  # it is a knapsack, and no plan may fall below it

# Island set packing

JUNCTION_SHARE = 0.4  # with fewer junctions, islands are countless and the reduced MIP is tight
PATHS_A_BLOCK, MOST_PATHS = 2000, 200_000  # with more, listing them takes seconds
HASTY_PRICING_WORK, PRICING_WORK = 20_000, 5_000_000  # steps for one root; the second take 0.2 s
PRICING_GROWTH = 5  # from one search to the next, while none finds an island
# What the LP pays for a missing block or a whole budget, over the objective's scale.
FIRST_BOX, BOX_GROWTH, WIDEST_BOX = 2, 8, 1000
KNAPSACK_WIDTH = 256  # steps of load; more prune better, but the table takes longer to fill
KNAPSACK_CELLS = 5_000_000  # bounds its memory
PRICED_A_ROOT = 100  # the cheapest; most are copies of each other, or fail by their losses
SEARCHED_A_COLUMN = 20  # for the same reason
MOST_INJECTORS = 16  # blocks that give power; more count as one, since each widens every array
NEW_COLUMNS_A_ROOT = 8  # in a round; more slow the LP down, and fewer need more rounds
FIRST_COLUMNS_A_BLOCK, COLUMN_GROWTH = 3, 3  # the optimum is mostly among the very first
MOST_COLUMNS_A_BLOCK = 200  # beyond, the reduced MIP is the smaller model
PACKING_ROUNDS = 60  # so many failures mean that the screening misses what binds on this net

# The route relaxation

MOST_ROUTES = 10_000  # paths; a larger LP takes too long
ROUTE_ROUNDS = 40  # most of the bound comes in the first ten
ROUTE_CUTS = 80  # of each kind in a round; they are dense
# It ends once so many rounds have closed less than this share of the gap that is left to close.
ROUTE_PATIENCE, ROUTE_GAIN = 3, 0.05

# The reduced MIP

SPARE_LOOPS = 150  # loop constraints beyond one for each chain; past that a virtual flow is smaller
LISTING_WORK_A_LOOP = 100  # gives up on a graph whose short loops are too hard to list
NEAR_A_LIMIT_PU = 0.005  # a best plan this near a voltage limit shows that voltages matter
MOST_TIE_BREAK_BLOCKS = 3000  # saving an operation is not worth building a larger model

# Branch and cut. Work is simplex iterations times constraints, so that runs repeat exactly.

BRANCHING_WORK = 2.5e9  # about two minutes; then HiGHS's own cuts may do better
IDLE_ITERATIONS, IDLE_ROWS = 15, 500  # what even the smallest LP costs
FIRST_PAUSE, BETWEEN_PAUSES = 2e6, 7e6  # each starts a run of annealing, which takes about as long
ROUND_WORK, NODES_A_ROUND = 5e5, 24  # about ten nodes for each diver; then they pool what they know
IDLE_SOLVES = 300  # a row that has been slack for so long is left out until it is broken
LONGEST_SET = 60  # columns of a chain; each constraint on it may grow that long
BRANCHING_CANDIDATES = 6  # columns compared at a node; each new one costs two probes
DIVE_DEPTH = 0.15  # of the gap; annealing finds the plans, so the tree stays near its bound
PROBE_ITERATIONS = 40  # enough to tell a good branch from a poor one
STALLED_ITERATIONS = 5000  # a warm start that needs more is cycling, so the LP starts afresh

# Steps for nothing

REROUTED_BLOCKS = 200_000  # ties to take back, times blocks: a second or two

# Districts

BLOCKS_A_PART = 40  # smaller circuits are searched together, since each search has its overhead
WORTH_PROCESSES_S = 12.0  # of work left; starting the processes takes a quarter of that
IDLE_PROCESSES_S, WORTH_SENDING_S = 60, 0.5  # they wait so long, and then take even so little
MOST_WORKERS = 8  # each needs about 400 MB
PRICES, PRICE_STEP = 8, 1.3  # prices of a budget that are tried, and the largest factor between two
FIRST_PRICED_GAP, PRICED_GAP_STEP = 0.04, 3  # the first prices are rough, so rough searches will do

# Curves and schedules

CURVE_STARTS = 3  # earlier points whose trees a point tries; those further off rarely help
PERIOD_GAP_SHARE = 0.2  # for each period alone; the rest is for what joins the periods
FIRST_PROOFS_S_A_PERIOD = 1.5  # before the first look ahead
PROOF_SHARES = 4  # even shares of the time that one proof may take: cut short, it is of little use
NEIGHBOURS = 2  # periods on either side whose plans a period tries
LOOK_AHEAD_WEIGHTS = (0.3, 1.0, 0.1)  # of the penalty; none suits every hour
SMALL_REGRET = 3  # times a period's share of the wanted gap; less is not worth another pass
LOOK_AHEAD_PERIODS = 4  # over which a better layout may repay the way there
KEPT_LOSS_CUTS = 12  # plans whose cuts a later period inherits; more make its model slow
WAY_BACK_S = 5.0  # for the way back around a must_off line, which comes with every such plan
ROOT_PRICE = 0.25  # operations for each period of a changed root, so no island starts for nothing
ENERGY_BACK_OFF = 1.02  # times the losses that a store was seen to cover

# Crews. The work of a timetable is its moves times its tasks, and 2e8 takes a few seconds.
TIMETABLE_WORK, MOVES_A_PAIR, TIMETABLE_RUNS = 2e8, 150, 6
FIRST_HEAT = 0.05  # of the usual rise by a move, where that work is too little to start hot
TRIAL_EFFORT = 0.05  # of that work, for a timetable that only serves to compare
MENDING_EFFORT = 0.3  # for one that starts from routes that were good for nearly the same tasks
STRETCHES = 60  # into which many lines are joined; more leave the search less time for each
FEW_PICKUPS = 16  # up to so many dead blocks, each use of a tie gets a timetable of its own
CUTS_A_TIE = 8  # places that are tried for the border of what a tie feeds
MOST_PASSES, MOST_SLOW_PASSES = 12, 3  # of a restoration, while pickups break limits
MOST_WAVES, MOST_SLOW_WAVES = 12, 3  # in which a schedule brings lines back after one all-clear

# Investments

MOST_SETS = 4096  # up to so many within the budget, all are listed
# Plans beyond those that every answer needs: so many on a net of up to so many buses. A larger net
# gets one for each of its first days, so that more days add only the plans that they need.
EXTRA_PLANS, DAYS_WITH_EXTRA_PLAN = ((100, 10_000), (1000, 200)), 30
SETS_A_BATCH = (
    32  # more keep the cores busy, but are planned before the best of them rules others out
)
DAYS_A_JOB = 8  # each job reads the net, and a stop waits for one
RUNNERS_UP, MOST_REFITS = 40, 3  # of a local search: the sets to plan, and how often it runs again
FITTED_SETS = 4  # the latest; each makes a fit that much slower
CAPACITY_SHARES = (*(2 ** (-n / 2) for n in range(20)), 0.0)  # of all the load, that a fit tries
PRICE_LEVELS = (0.0, 0.4, 0.7, 1.0, 1.4)  # of the price of risk at which the net keeps its budget
FEW_CANDIDATES = 60  # up to so many, every pair is a move, and the ranking may have checked plans
FORCED_MOVES = 5  # in each round of exchanges, of each of two kinds
EXCHANGE_TRIES, EXCHANGE_SCANS = 20_000, 3  # the sets to try: so many, and each move so often
LEAST_DAYS_TO_HOLD_BACK = 9  # a third are held back, and fewer than three say nothing
GRACE_S = 5.0  # after a stop, the best set is still planned if that takes no longer
