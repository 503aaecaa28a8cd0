"""Every setting of the search.

They were chosen on the problems in ``benchmarks/``.
"""

import math
from typing import NamedTuple

from ...numerics.work import WORK_PER_SECOND

# --- The rounds ---

#: The work after which an effort of 1 stops.
WORK = 18 * WORK_PER_SECOND
#: The work that each stage is paid in the first round. Each round doubles it.
FIRST_PAY = 0.25 * WORK_PER_SECOND
#: The stages that try blindly have only these shares of it.
BLIND_STAGES = {"cycles": 0.3, "restart": 0.7, "explore": 0.7}
#: A stage that keeps gaining is paid up to so many times as much.
MOST_FAVOUR = 4
#: A solve that is of no use unless it ends may overdraw so many times what its stage has left.
OVERDRAFT_RATIO = 3
#: It may overdraw no more than this.
MOST_OVERDRAFT = 3 * WORK_PER_SECOND
#: It may pass a milestone by this much.
MOST_OVERRUN = 1.5 * WORK_PER_SECOND
#: With no feasible schedule yet, the relaxation may take this much.
URGENT_RELAXATION = 8 * WORK_PER_SECOND
#: A beam may then take this much, and so may the solve of its schedule.
URGENT_BEAM = 3 * WORK_PER_SECOND
#: Each milestone is so many times the last. Closer ones would spend too much on polishing.
MILESTONE_RATIO = 3
#: The first is `WORK` times this power of that ratio.
FIRST_MILESTONE = -3
#: A polish may take this share of the milestone.
POLISH_SHARE = 0.25
#: It may take this much in any case, so that a short search still gets an exact answer.
POLISH_WORK = 2 * WORK_PER_SECOND
#: A leader whose solve was cut short may first spend this share of that on going on.
RESUME_SHARE = 0.5
#: With less than this, it leaves constrained controls on the pool's few pieces.
FULL_POLISH_WORK = 3 * WORK_PER_SECOND
#: The work of improving a user's start.
WARM_WORK = 10 * WORK_PER_SECOND

# --- When to stop ---

#: A relative gain below this is not worth another mode.
WORTHWHILE = 1e-5
#: A relative gain above this is worth another beam, another polish or a finer grid for HiGHS.
LARGE_GAIN = 0.003
#: Gains are relative to no less than this share of the problem's usual cost.
SMALLEST_COST = 1e-10
#: A round that gains less than this share has found the same schedule again.
SAME_COST = 1e-4
#: For each of these that the gap exceeds, one more round must find the same schedule. The last
#: lies beyond 1, which is the gap wherever the relaxed cost is 0.
GAPS_TO_CONFIRM = (0.01, 0.1, 1.1)
#: In the first round, so many moves in a row may gain nothing. Each round doubles that.
MOVES = 6
#: From a user's start, so many may, times effort.
WARM_MOVES = 10
#: A move that needs no solve, as on a grid with no controls, counts as this share of one.
SIMULATED_MOVE = 0.1
#: A start from which beams gain this share was far off, so they are run again.
FAR_OFF = 0.1
#: They are run so many times at most.
WARM_PASSES = 4
#: In the first round, so many of a beam's other finalists are tried. Each round adds one.
FINALISTS = 1
#: Each round restarts the relaxation once more than the last, or so many times under constraints.
RESTARTS = 3
#: Each gets so many of IPOPT's iterations.
RESTART_ITERATIONS = 120
#: Under constraints its gap counts only once so many in a row have found nothing better.
CONFIRMING_RESTARTS = 8

# --- The pool ---

#: How many of the best candidates are kept, and have their moves tried.
ELITE = 8
#: Each of them needs so many solves. Where the budget holds fewer, fewer are kept.
SOLVES_PER_ELITE = 15
#: A solve stops at a relative gain well below what tells candidates apart.
SOLVE_GAIN = 0.02 * WORTHWHILE
#: Where the budget holds solves for one candidate only, it stops at this gain.
HURRIED_GAIN = 3e-4
#: The grid's error may be so many times that gain, if that is more than usual.
GRID_ERROR = 20
#: A leader is simulated to this tolerance.
CHECK_TOLERANCE = 1e-7
#: That tolerance is relative to no less than this share of each quantity's usual size.
SMALLEST_SIZE = 1e-10
#: The Newton iterations of a move, which begins near an optimum.
MOVE_ITERATIONS = 30
#: Those of a start, which may begin far from one.
START_ITERATIONS = 60
#: An infeasible candidate is clearly better than another below this share of its violation.
LESS_INFEASIBLE = 0.99
#: Below this violation, one is worth repairing if it is cheap.
NEARLY_FEASIBLE = 0.2
#: To be so, it must save this share of the leader's cost.
HOPEFUL_GAIN = 0.01
#: Among those, a violation of 1% counts as so many percent of the cost.
HOPEFUL_PRICE = 10
#: Each mode counts as this share of the cost, so that near ties go to fewer modes.
MODE_PRICE = 0.1 * WORTHWHILE
#: A schedule is no news if each switch is within this share of the mean dwell time of a tried one.
SAME_SCHEDULE = 0.5
#: That mean is taken over at least so many modes.
SAME_MODES = 10
#: A polished candidate must gain this share on each one before it, so that ties go to the earlier.
TIE = 1e-8
#: The work of checking one mode against the rules, or of listing one move.
ATTEMPT_WORK = 25.0
#: Setting up that check takes as long as so many modes.
ATTEMPT_OVERHEAD = 16
#: Up to so many modes a schedule is short, and single moves can improve it.
SHORT_MODES = 16
#: Beyond so many it is long: dear to solve, and a beam's finalists differ only near its end.
LONG_MODES = 32

# --- First schedules ---

#: Of many values, only so many of the best are cycled through.
FEW_VALUES = 3
#: Such a cycle has so many modes.
CYCLE_MODES = 4
#: A free horizon is tried over a range of at most this ratio.
HORIZON_RATIO = 32
#: HiGHS gets at least so many cells.
HIGHS_CELLS = 24
#: It gets a binary for each value only with at most so many values.
HIGHS_VALUES = 16
#: HiGHS's relative gap, and the most that its tolerances may hide: a tenth of a worthwhile gain.
HIGHS_GAP = 0.1 * WORTHWHILE
#: A lower bound has that taken off, so there it need only leave room to meet the bound.
HIGHS_BOUND_ERROR = 0.3 * SAME_COST
#: A restart repeats the root's cuts and heuristics, which take most of the time on small trees.
HIGHS_OPTIONS = {"mip_rel_gap": HIGHS_GAP, "mip_allow_restart": False}
#: More coefficients than this take too much memory to read.
HIGHS_COEFFICIENTS = 2e7
#: The work of the root of its tree, for each entry of its matrix.
HIGHS_ROOT_WORK = 500.0
#: The work of a tree of one node, for each entry.
HIGHS_TREE_WORK = 50.0
#: With one switch a beam has few values to try, so HiGHS has only this share of a stage's work.
HIGHS_SHARE = 0.5
#: With several switches or a grid it has this in the first round, as it cannot be taken up again.
HIGHS_FIRST_WORK = 9 * WORK_PER_SECOND
#: It stops after so many nodes, as that model does not hold for larger trees.
HIGHS_NODES = 5000
#: From a user's start it stops after so many. Later ones mostly go to the proof.
HIGHS_WARM_NODES = 50
#: Within the cells of a problem's own grid, its steps are halved at most so often. Each time cuts
#: what it overlooks of a kink or a peak to a quarter.
HIGHS_HALVINGS = 5
#: The relaxation has at least so many intervals, if the budget affords them.
RELAXED_USUAL_NODES = 120
#: With implicit steps it begins with as few as these.
RELAXED_NODES = 12
#: It takes implicit steps where RK4 would need more than so many to be stable.
RELAXED_STABLE_STEPS = 100
#: It also does beyond so many operations in the model, where RK4's derivatives cost the most.
RELAXED_OPERATIONS = 80
#: On few intervals its cost must be within this share of a simulation's.
COARSE_RELAXED_ERROR = 0.01
#: With more controls than this over all values, the values share theirs.
RELAXED_CONTROLS = 12
#: Building it takes as long as so many evaluations of each value's model.
BUILD_EVALUATIONS = 8000
#: To afford them, it must hold so many of IPOPT's iterations.
RELAXED_ITERATIONS = 35
#: The relaxed cost is known to about this share, for its grid and its early stop.
RELAXED_ERROR = 1e-4
#: A restart has so many times fewer intervals.
RESTART_COARSENING = 3
#: A restart draws random weights for so many equal stretches of the horizon.
RESTART_STRETCHES = 8
#: IPOPT stops once the cost has settled to about four digits, as the last ones take it longest.
RELAXED_OPTIONS = {
    "tol": 1e-5,
    "acceptable_iter": 3,
    "acceptable_tol": 1.0,
    "acceptable_obj_change_tol": 3e-5,
    "acceptable_constr_viol_tol": 1e-4,
    "acceptable_compl_inf_tol": 1e-3,
}
#: The work of rounding, for each weight.
ROUNDING_WORK = 120.0

# --- The beam ---


class Variant(NamedTuple):
    """One beam. Beams that differ in these fail in different ways."""

    #: Ticks to a dwell time.
    ticks: int
    #: In dwell times: about how long later switches need to undo a deviation. With 0 it is free.
    memory: float
    #: How many partial schedules are kept at each tick.
    width: int = 40
    #: The share of them that is chosen for lying apart, and not for their score alone.
    spread: float = 0.0
    #: A factor on the price of broken path constraints.
    strictness: float = 1.0
    #: Whether it seeks new states. It then needs a tick to each stay, and a fair width.
    strays: bool = False

    def widened(self, times: int) -> "Variant":
        return self._replace(width=int(self.width * WIDENING**times))


#: Each round's beams are so many times as wide as the last one's.
WIDENING = 1.3
#: The beams that follow the relaxed solution.
BEAMS = (
    Variant(3, 0.2),
    Variant(4, 0.4, spread=0.5, strictness=0.05),
    Variant(3, 0.0, width=80, spread=0.8, strictness=10.0),
    Variant(6, 0.1),
    Variant(3, math.inf, strictness=30.0),
    Variant(3, 1.5),
    Variant(4, 5.0, width=100, spread=0.8),
)
#: The beam that strays from the best schedule.
EXPLORING = Variant(1, 0.0, width=100, spread=0.9, strays=True)
#: The beams that revise the best schedule. With no forgetting the cost-to-go is that of keeping
#: the rest of the schedule as it is, which is safe however poor that schedule may be.
REVISIONS = (
    Variant(2, math.inf, width=40, spread=0.6),
    Variant(3, 20.0, width=60, spread=0.5),
    Variant(4, 1.0, spread=0.3),
)
#: The beams that follow the linearised relaxation. Later switches undo a deviation from that.
REPRICED = (Variant(3, 1.2, width=80, spread=0.7), Variant(3, 0.8, width=120, spread=0.8))
#: A beam that cannot afford this width takes longer ticks.
FAIR_WIDTH = 12
#: The horizon has at least so many dwell times' worth of ticks.
LEAST_STAYS = 10
#: With more jumps in the model than this for each tick, they do not become ticks themselves.
JUMPS_PER_TICK = 3
#: With no dwell rule, this share of the horizon stands in for the typical dwell time.
FREE_STAY = 0.01
#: A beam's steps may be this much longer than the pool's, since it only ranks.
BEAM_STEP = 1.5
#: Where a beam strays, an implicit step spans at most so many stable ones of RK4.
IMPLICIT_REACH = 8
#: Breaking a constraint by 1% of its size for the whole horizon costs half the cost again.
CONSTRAINT_PRICE = 50.0
#: Where no solve can mend a violation, as on a grid with no controls, it costs so many times that.
BEYOND_REPAIR = 1e4
#: On a grid of fewer cells than this, a beam is wider by the square of the ratio.
FEW_CELLS = 64
#: The cost in that price is at least this share of the usual one.
LEAST_PRICED_COST = 0.01
#: A path constraint that stays within this share of its usual size binds throughout.
ALWAYS_ACTIVE = 1e-4
#: A terminal constraint this near to its bound shapes the cost-to-go.
TIGHT = 0.01
#: The cost-to-go has at most so many entries of curvature.
CURVATURE_ENTRIES = 200_000
#: It has at least so many cells all the same.
LEAST_CELLS = 40
#: It looks at the limits ahead at no more than so many times.
WALL_TIMES = 150
#: A hard constraint's wall has so many times the usual price, or a cheap schedule would pay it.
WALL_PRICE = 10
#: A reference within this share of the states' sizes of a limit lies on it.
ON_WALL = 1e-4
#: The work of the linearised relaxation, for each entry of its dynamics.
REPRICING_WORK = 15.0
#: States are told apart by one of these lattices, with so many cells to each state.
LATTICES = (2, 3, 5, 8, 12, 20, 32, 50)
#: A lattice spans all states but this share at each end.
OUTLIERS = 0.02
#: The work of one tick, besides the model's.
TICK_WORK = 200.0
#: The work of one step of a batch, besides the model's.
STEP_WORK = 50.0
#: The work of one row, in a tick or in a step.
ROW_WORK = 0.5

# --- Moves ---

#: Pairs grow with the square of the values, so only so many values get pairs inserted.
PAIRED_VALUES = 8
#: An inserted mode lasts at least this share of the mean dwell time.
SHORTEST_INSERTION = 0.1
#: One switch's move is shifted by this share of a stay.
NUDGE = 0.1
#: A mode is split only if it has this share of the length that its parts will need.
ROOM_TO_SPLIT = 0.6
#: So many places for an insertion are compared within a mode.
PLACES_COMPARED = 25
#: So many of the best are tried.
PLACES_TRIED = 3
#: One switch's new stay is tried at up to so many even places within its old one.
PLACES_IN_STAY = 4
#: A move is tried only if it gains to first order, or loses less than this share of the gap.
SCREEN = 0.1
