"""How a solve, or one stage of it, ended."""

import enum


class Status(enum.StrEnum):
    """Why a method stopped. Each member equals its text, so ``status == "converged"`` works.

    None claims a global optimum. A method of your own may report a word of its own.

    Attributes
    ----------
    CONVERGED
        The method's own test for stopping was met.
    TIME_LIMIT
        The clock cut the work short, so the result depends on the machine.
    ITERATION_LIMIT
        A cap on iterations or on work cut it short.
    STALLED
        A solver could make no further progress.
    FEASIBLE
        Your own method gave a schedule and no status, and that schedule passed the gate.
    FALLBACK
        A `Controller` found no new plan, and this is the rest of its last. It keeps the rules, and
        its notes name any constraint that it breaks.
    RECOVERING
        A `Controller` found no plan that keeps the constraints. This one keeps the rules, and gets
        back within the constraints as soon as it can. Its notes name those that it breaks.
    """

    CONVERGED = "converged"
    TIME_LIMIT = "time_limit"
    ITERATION_LIMIT = "iteration_limit"
    STALLED = "stalled"
    FEASIBLE = "feasible"
    FALLBACK = "fallback"
    RECOVERING = "recovering"
    # These two end single solves within a method.
    #: A local solver could not meet the constraints, which does not show that nothing can.
    INFEASIBLE = "infeasible"
    #: The solve was given up, as it could not catch up with a rival.
    CUT_OFF = "cut_off"

    @staticmethod
    def merged(*stages: "Status") -> "Status":
        """The status of a whole, from those of its stages in their order.

        The time limit comes first, as a rerun may then give another result. Otherwise the first
        stage that did not converge decides, since the later ones began from what it left.

        Parameters
        ----------
        *stages
            How each stage ended.
        """
        if Status.TIME_LIMIT in stages:
            return Status.TIME_LIMIT
        first = next((stage for stage in stages if stage != Status.CONVERGED), Status.CONVERGED)
        return Status.STALLED if first in (Status.INFEASIBLE, Status.CUT_OFF) else first

    @classmethod
    def _missing_(cls, word: object) -> "Status":
        """A user's own word is kept as it is."""
        own = str.__new__(cls, word)
        own._name_ = own._value_ = str(word)
        return own

    def __repr__(self) -> str:
        return repr(self.value)
