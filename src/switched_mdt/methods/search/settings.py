"""Every setting of the search. `Search(effort=...)` multiplies those that say so.

They were chosen on the paper's problems, on those of ``benchmarks/hard_problems.py`` and on
random problems, and are checked on those of ``benchmarks/generalisation.py``.
"""

import math
from typing import NamedTuple

from ...numerics.work import WORK_PER_SECOND

# --- The budget ---

#: The cap on all work, times effort.
WORK = 15 * WORK_PER_SECOND
#: The share of the budget that is kept for the final polish. Constraints take it several rounds.
POLISH_SHARE, CONSTRAINED_POLISH_SHARE = 0.1, 0.25
#: The polish has this much work in any case, so that a small effort still gets an exact answer.
#: It has more while no schedule would pass the gate, since the search would else end with none.
LEAST_POLISH_WORK, VITAL_POLISH_WORK = 3 * WORK_PER_SECOND, 10 * WORK_PER_SECOND
#: The share of what is left that one stage may use, so that none can starve the later ones.
WARM_SHARE = 0.5
CHEAP_STARTS_SHARE = 0.06
#: The relaxation gets more while no feasible schedule is known.
RELAXATION_SHARE, VITAL_RELAXATION_SHARE = 0.2, 0.4
FIRST_BEAM_SHARE, BEAM_SHARE, REVISION_SHARE = 0.35, 0.25, 0.12
#: The cautious beam runs while no feasible schedule is known, when nothing else matters as much.
CAUTIOUS_SHARE = 0.7
#: For one start, and for a batch of blind ones.
START_SHARE = 0.15
BLIND_SHARE = 0.05
MOVES_SHARE = 0.3
#: The same for one solve that is likely to give the new best schedule.
LEADER_SHARE = 0.6
#: With this share spent, too little is left for a fair try. The status then says so.
USED_UP = 0.95
#: Once this share is spent, the best schedule is polished and checked, so that one is in hand.
SECURE_AFTER = 0.1

# --- When to stop ---

#: A relative gain below this is not worth another mode.
WORTHWHILE = 1e-5
#: Gains are relative to no less than this share of the problem's usual cost.
SMALLEST_COST = 1e-10
#: How many tries in a row may gain nothing, times effort: with a start; at the least; at the most.
WARM_PATIENCE, LEAST_PATIENCE, MOST_PATIENCE = 6, 18, 150
#: A solve is one try, and a beam so many.
BEAM_TRIES = 5
#: After so many moves without a gain, times effort, new starts get a turn.
MOVES_IN_A_ROW = 40
#: A relaxed cost that is above a schedule's by less than this share only shows the grids' errors.
BEATEN = 1e-4
#: How often a failed or beaten relaxation is started again, times effort.
MENDINGS = 1
#: From this gap to the relaxed cost on, the patience is at its most. Less leaves less to gain.
WIDE_GAP = 0.1

# --- The pool ---

#: How many of the best candidates are kept, and have their moves tried.
ELITE = 8
#: Each of them needs so many solves. Where the budget holds fewer, fewer are kept.
SOLVES_PER_ELITE = 15
#: A solve stops at a relative gain well below what tells candidates apart; or, where the budget
#: holds solves for one candidate only, at the second.
SOLVE_GAIN, HURRIED_GAIN = 0.02 * WORTHWHILE, 3e-4
#: The grid's error may be so many times that gain, if that is more than usual.
GRID_ERROR = 20
#: ISTO is left out unless the budget holds so many solves.
SOLVES_FOR_ISTO = 100
#: The Newton iterations that a start gets, and a move, which begins near an optimum.
START_ITERATIONS, MOVE_ITERATIONS = 60, 30
#: A violation on the coarse grid that the polish will make up.
NEARLY_FEASIBLE = 1e-6
#: A candidate with this violation is no guide to the grid that a feasible one needs.
FAR_OFF = 0.1
#: An infeasible candidate is clearly better than another below this share of its violation.
LESS_INFEASIBLE = 0.99
#: Each mode counts as this share of the cost, so that near ties go to fewer modes.
MODE_PRICE = 0.1 * WORTHWHILE
#: A schedule is no news if each switch is this near to a tried one's: a share of the horizon, and
#: of the mean dwell time.
SAME_SCHEDULE, SAME_MODES = 0.05, 0.5
#: The work of checking a sequence against the rules: a fixed part, and one for each mode.
ATTEMPT_WORK, MODE_WORK = 400.0, 20.0

# --- Starts ---

#: The lengths of the sequences that cycle through the values. The first is always tried.
SHORT_LENGTHS = (4, 2, 3, 6, 5, 8)
#: Regular patterns hold each value for so many of the typical minimum dwell time.
PATTERN_STAYS = (1.05, 2.0, 4.0)
#: Of many values, only so many of the best are cycled through, or solved for alone.
FEW_VALUES = 3
#: A random start has up to so many more modes than the best schedule.
RANDOM_EXTRA_MODES = 3
#: A free horizon is tried at so many lengths for each doubling, over a range of at most this ratio.
HORIZONS_PER_DOUBLING, HORIZON_RATIO = 2, 32
#: So many regular or random starts are tried in a turn.
STARTS_PER_TURN = 8
#: Up to so many modes a schedule is short: single moves and blind starts can improve it.
SHORT_MODES = 16
#: The relaxation has so many intervals to a dwell time, and at least so many in all.
RELAXED_PER_STAY, RELAXED_USUAL_NODES = 2, 120
#: It gets fewer if the budget does not hold so many of its iterations. With less than this share of
#: what accuracy asks for, it is left out.
RELAXED_ITERATIONS, RELAXED_LEAST_SHARE = 35, 0.5
#: IPOPT stops once the cost has settled to about four digits, as the last ones take it longest.
RELAXED_OPTIONS = {
    "tol": 1e-5,
    "acceptable_iter": 3,
    "acceptable_tol": 1.0,
    "acceptable_obj_change_tol": 3e-5,
    "acceptable_constr_viol_tol": 1e-4,
    "acceptable_compl_inf_tol": 1e-3,
}
#: Its functions are built, to see what they really take, if a rough guess is off by at most this.
RELAXED_MISJUDGED = 2
#: The work of rounding, for each weight.
ROUNDING_WORK = 120.0


# --- The beam ---


class Variant(NamedTuple):
    """One beam. Beams that differ in these fail in different ways."""

    #: Ticks to a dwell time.
    ticks: int
    #: In dwell times: about how long later switches need to undo a deviation.
    memory: float
    #: How many partial schedules are kept at each tick.
    width: int = 100
    #: The share of them that is chosen for lying apart, and not for their score alone.
    spread: float = 0.0
    #: A price on each switch, in gaps for each mode. It serves the rules that limit switches.
    thrift: float = 0.0
    #: A factor on the price of broken path constraints.
    strictness: float = 1.0
    #: See `CostToGo.at`.
    warmth: float = 0.0


#: The beams that follow the relaxed solution.
VARIANTS = (
    Variant(3, 0.2, width=50),
    Variant(4, 0.4, spread=0.5),
    Variant(6, 0.1),
    Variant(3, 1.5, thrift=1.0),
    Variant(4, 5.0, width=300, spread=0.8),
)
#: If the first of them ends infeasible, this one counts on no later switch to make up for it.
CAUTIOUS = Variant(3, math.inf, width=50, strictness=30.0)
#: The beams that revise the best schedule. With no forgetting the cost-to-go is that of keeping
#: the rest of the schedule as it is, which is safe however poor that schedule may be.
REVISIONS = (
    Variant(2, math.inf, width=40, spread=0.6),
    Variant(3, 20.0, width=60, spread=0.5),
    Variant(4, 1.0, spread=0.3),
)
#: A revision that gains this share of the cost is repeated at once.
GOOD_REVISION = 0.003
#: After those, a beam's ticks are drawn from this range.
RANDOM_TICKS = 2, 9
#: How many of a beam's schedules, with different sequences, are optimised.
FINALISTS = 12
#: They use up at most this share of the patience.
FINALIST_SHARE = 0.2
#: A beam that cannot afford the first width takes fewer ticks, down to one a dwell time. If it
#: cannot afford the second even so, its ticks grow longer than a dwell time.
FAIR_WIDTH, LEAST_WIDTH = 12, 2
#: The horizon has at least so many dwell times' worth of ticks.
LEAST_STAYS = 10
#: The jumps of held data become ticks, unless there are more than so many to each.
JUMPS_PER_TICK = 3
#: With no dwell rule, this share of the horizon stands in for the typical dwell time.
FREE_STAY = 0.01
#: A beam's steps may be this much longer than the pool's, since it only ranks.
BEAM_STEP = 1.5
#: Breaking a constraint by 1% of its size for the whole horizon costs half the cost again.
CONSTRAINT_PRICE = 50.0
#: That cost is at least this share of the usual one.
LEAST_PRICED_COST = 0.01
#: A terminal constraint this near to its bound shapes the cost-to-go.
TIGHT = 0.01
#: The cost-to-go has at most so many entries of curvature, and at least so many cells.
CURVATURE_ENTRIES, LEAST_CELLS = 200_000, 40
#: States are told apart by one of these lattices, with so many cells to each state. They span
#: all states but this share at each end.
LATTICES, OUTLIERS = (2, 3, 5, 8, 12, 20, 32, 50), 0.02
#: Besides the model's: the work of one tick, of one step of a batch, and of one row in either.
TICK_WORK, STEP_WORK, ROW_WORK = 600.0, 100.0, 0.6

# --- Several switches ---

#: The beam that revises some of them. Many narrow ones do better than a few wide ones.
PARTIAL_REVISION = Variant(4, math.inf, width=50)
#: It takes one of these warmths, and prices that are off by about this share.
WARMTHS, PRICE_NOISE = (0.03, 0.1), 0.03
#: The least and the greatest share of the switches that it frees.
FREE_SWITCHES = 1 / 2, 2 / 3
#: It revises one of so many of the best candidates, and so many of its schedules are optimised.
PARTIAL_PARENTS, PARTIAL_FINALISTS = 4, 2
#: So many such beams in a row may gain nothing, times effort and the square of the switches less 1.
PARTIAL_PATIENCE = 1.5
#: The share of the budget that they may use, and the patience of the moves that follow a gain.
PARTIAL_SHARE, PARTIAL_MOVES = 0.9, 10

# --- Moves ---

#: Pairs grow with the square of the values, so only so many values get pairs inserted.
PAIRED_VALUES = 8
#: An inserted mode lasts at least this share of the mean dwell time.
SHORTEST_INSERTION = 0.1
#: A mode is split only if it has this share of the length that its parts will need.
ROOM_TO_SPLIT = 0.6
#: So many places are compared within a mode, and so many of the best are tried.
PLACES_COMPARED, PLACES_TRIED = 25, 3
#: A move is tried only if it gains to first order, or loses less than this share of the gap.
SCREEN = 0.1
#: The work of listing one move.
MOVE_WORK = 30.0

# --- The polish ---

#: Rivals within this share of the leader's cost are polished too, as the coarse grid cannot tell
#: them apart. It tells less where there are controls or path constraints.
DOUBT, COARSE_DOUBT = 2e-4, 2e-3
#: At most so many rivals are polished, and so many others while none has met the constraints.
RIVALS, SPARES = 2, 4
#: A later candidate must be cheaper by this share, which is more than the simulation's error.
TIE = 1e-9
