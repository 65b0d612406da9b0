"""Every status that a result or a calibration can have."""

from typing import Final


class Status:
    """Plain text, as users compare and store it. Any but OK comes with a warning that says why."""

    OK: Final = "ok"  # The method stands behind the result.
    NO_FAILURES: Final = "no-failures"  # Only the upper end of the interval is known.
    ALL_FAILED: Final = "all-failed"  # Only the lower end is known.
    TARGET_NOT_REACHED: Final = "target-not-reached"  # Sound, but rougher than asked for.
    NAN: Final = "nan"  # g is NaN where it matters.
    UNRELIABLE: Final = "unreliable"  # A few samples carry the estimate, or a region of failure was missed.
    NOT_CONVERGED: Final = "not-converged"  # A search did not settle.
    NO_DESIGN_POINT: Final = "no-design-point"  # FORM found no failure at all.
    NOT_APPLICABLE: Final = "not-applicable"  # The method does not suit this limit state.
    BUDGET_EXHAUSTED: Final = "budget-exhausted"  # max_calls or samples ran out first.
    ROUTES_DISAGREE: Final = "routes-disagree"  # A second method gives another answer.
    UNCONFIRMED: Final = "unconfirmed"  # No second method could check the answer.
    INTERRUPTED: Final = "interrupted"  # Ctrl-C or SIGTERM came, and this is the estimate so far.
    TIME_LIMIT: Final = "time-limit"  # The time ran out, and this is the estimate so far.
    INCOMPLETE: Final = "incomplete"  # Some shards are missing or unfinished.
    UNDECIDED: Final = "undecided"  # The proven bounds still hold the target index.
    NO_SOLUTION: Final = "no-solution"  # No factor meets a calibration's criterion.


# NaN may be left out only where it is this much rarer than the event.
NEGLIGIBLE_NAN = 1e-2
