"""The errors that the package raises on purpose."""


class ProblemError(ValueError):
    """A bad model, argument or file, or a feature that the chosen method cannot honour."""


class SolveError(RuntimeError):
    """No feasible schedule was found."""


class SolverCrash(SolveError):
    """A solver's process ended abnormally, which says nothing about the problem."""
