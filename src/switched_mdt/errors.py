"""The errors that the package raises on purpose."""


class ProblemError(ValueError):
    """A bad model, argument or file, or a feature that the chosen method cannot honour."""


class SolveError(RuntimeError):
    """No feasible schedule was found."""


class SolverCrash(SolveError):
    """A solver's process ended abnormally, which says nothing about the problem."""


def missing_extra(user: str, extra: str) -> ProblemError:
    """For what needs packages that are optional."""
    return ProblemError(
        f'{user} needs the package\'s {extra!r} extra. In its folder, run: pip install ".[{extra}]"'
    )
