"""The benchmark's two boards, and the policies whose results are stored for them."""

GREEDY = "greedy"  # the board of the greedy, envy-free policies
OPEN = "open"  # the board of all the others
BOARDS = (GREEDY, OPEN)

FLOOR = "sd-rtb"
GREEDY_BASELINES = (
    FLOOR,
    "ranking",
    "balance",
    "sem",
    "sem-adaptive",
    "message-passing",
    "lookahead",
    "lookahead-256",
)
OPEN_BASELINES = ("fluid-lp", "lookahead-unconstrained", "lookahead-256-unconstrained")
STAY_BASELINES = ("short-stays-first",)  # on the open board, and only where beds come back
MARKET_BASELINES = GREEDY_BASELINES + OPEN_BASELINES + STAY_BASELINES
UNTOLD_BASELINES = (FLOOR, "ranking", "balance", "least-asked", "sem", "message-passing")  # with no forecast
HISTORY_BASELINES = (FLOOR, "balance", "least-asked", "sem", "threshold", "bid-price")
BASELINES = tuple(dict.fromkeys(MARKET_BASELINES + UNTOLD_BASELINES + HISTORY_BASELINES))
LEARNED = ("generalist", "generalist-unconstrained", "learned-prices")

HINDSIGHT = "hindsight"
OPTIMA = {GREEDY: "optimal", OPEN: "optimal-unconstrained"}  # the exact best policy on each board

# A stored policy's board follows from its design. Any other policy's board follows from its audits.
STORED_BOARDS = {
    **dict.fromkeys((*GREEDY_BASELINES, "least-asked", "generalist", OPTIMA[GREEDY]), GREEDY),
    **dict.fromkeys((*OPEN_BASELINES, *STAY_BASELINES, "generalist-unconstrained", OPTIMA[OPEN]), OPEN),
    **dict.fromkeys(("threshold", "bid-price", "learned-prices"), OPEN),
}
MOST_MEAN_ENVY = 0.005  # on the greedy board; serving a period's arrivals in random order leaves up to 0.001

# Every verdict uses this level, whatever else is run. Over all the tracks, a policy's chance of any false win is 4%.
LEVEL = 0.998
POWER = 0.8  # the chance of a win, for the smallest difference that a track is said to detect
