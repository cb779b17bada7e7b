"""Why a method has no estimate for a scan. The fallback stores `reason`."""


class NoEstimate(Exception):
    reason = "solver-failed"
    words: str | None = None  # for the estimate's warning


class NotFinite(NoEstimate):
    reason = "non-finite"


class Implausible(NoEstimate):
    reason = "implausible"


class WindowNotFull(NoEstimate):
    reason = "window-not-full"
