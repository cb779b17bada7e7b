"""Why a method has no estimate for a scan. The fallback stores `reason`."""


class NoEstimate(Exception):
    """The solver failed. Subclasses give other reasons."""

    reason = "solver-failed"
    words: str | None = None  # the text of the estimate's warning


class NotFinite(NoEstimate):
    """The arithmetic overflowed, or gave NaN."""

    reason = "non-finite"


class Implausible(NoEstimate):
    """No state of the grid can give the scan's readings."""

    reason = "implausible"


class WindowNotFull(NoEstimate):
    """The paper's method has fewer than M + 1 scans so far."""

    reason = "window-not-full"
