"""The largest grid that each method takes, by its options and by whether F is a full matrix."""

from estimator.options import DENSE_BUSES, Options

SizeLimit = tuple[int, str] | None  # the most buses, and the option that sets it, in words

_SOLVER_BUSES = {"native": 200, "scs": 200, "mosek": 120, "clarabel": 60}


def unlimited(options: Options, full_transition: bool) -> SizeLimit:
    return None


def of_filter(options: Options, full_transition: bool) -> SizeLimit:
    if full_transition:
        return DENSE_BUSES, " with a full F"
    return (2000, " with a dense covariance") if options.covariance == "dense" else None


def of_ukf(options: Options, full_transition: bool) -> SizeLimit:
    return 300, ""


def of_relaxation(options: Options, full_transition: bool) -> SizeLimit:
    return _SOLVER_BUSES[options.solver], f" with the solver {options.solver}"


def of_paper(options: Options, full_transition: bool) -> SizeLimit:
    return (40, " with a full F") if full_transition else of_relaxation(options, full_transition)
