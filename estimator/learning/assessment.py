"""What a filter makes of a fitted scan: the usual noise, a few jumps, or one of the whole grid."""

from dataclasses import dataclass
from math import sqrt

from estimator.estimate import Alarm
from estimator.fitting.readings import Readings
from estimator.fitting.terms import Terms
from estimator.learning.innovation import Innovation, PreviousScan, retuned
from estimator.learning.jumps import jump_statistics, without_jumps
from estimator.learning.models import ProcessModel
from estimator.learning.noise import ProcessNoise
from grid.arrays import Complexes, Floats

_SURPRISE = 6.0  # standard deviations of the energy, without which the grid has not jumped
_UNRELATED = 100.0  # times q²: after such a jump, the past is worth nothing
_ROUTINE_SURPRISE = 4.0  # standard deviations, past which even a routine scan is learned from


@dataclass(frozen=True, eq=False)
class FittedScan:
    """A scan after Gauss-Newton and the tests for bad data."""

    readings: Readings  # without the rejected ones
    voltage: Complexes  # ṽ
    terms: Terms  # of the readings, there
    meter_variance: float  # ρ


@dataclass(frozen=True, eq=False)
class Assessment:
    """The result of the innovation tests, before the filter acts on it."""

    scan: FittedScan
    innovation: Innovation | None = None  # None if the past cannot be used
    statistics: Floats | None = None  # by row, if any of them jumped
    grid_jump: float = 0.0  # the evidence that the whole grid did, in standard deviations
    noise: ProcessNoise | None = None  # as learned with this scan, if that has been worked out
    routine: bool = False
    forgets: bool = False  # whether the jump is too large for the past to be kept

    @property
    def jumped(self) -> bool:
        return self.statistics is not None or self.grid_jump > 0

    def alarm(self, model: ProcessModel) -> Alarm | None:
        """A step in an island's common angle is a change of frequency, and raises none."""
        if self.statistics is not None and (rows := self.statistics * ~model.is_angle).any():
            bus = self.scan.readings.network.model.case.buses.number[rows.argmax() // 2]
            return Alarm("innovation", f"bus{bus}", float(rows.max()))
        return Alarm("innovation", "grid", self.grid_jump) if self.grid_jump else None


def assess(
    scan: FittedScan,
    found: Innovation,
    earlier: PreviousScan | None,
    model: ProcessModel,
    noise: ProcessNoise,
    settled: bool,
    routine: bool,
) -> Assessment:
    """Unless the level of the noise is `settled`, a rise in it is followed without an alarm.

    Nothing is learned from a `routine` scan, unless it is a surprise.
    """
    usual, learned = found.gains.process_variance, noise
    surprise = float(found.energy - found.expected_energy) / sqrt(found.energy_variance or 1e300)
    routine &= abs(surprise) < _ROUTINE_SURPRISE
    if not routine and (not found.reads_low or surprise > 0):  # a slow scan's energy reads too low
        found, learned = retuned(noise, found, earlier)
    growth = found.gains.process_variance / usual
    jumped = settled and growth > model.grid_jump and surprise > _SURPRISE
    if jumped and growth > _UNRELATED:
        return Assessment(scan, found, grid_jump=surprise, forgets=True)

    if model.name == "linear":  # whose steps are all alike, so that faint jumps are worth a search
        statistics = jump_statistics(found, earlier, scan.readings.network.model.case.branches)
    else:
        statistics = jump_statistics(found, None, None)
    if jumped:
        return Assessment(scan, found, grid_jump=surprise, forgets=bool(statistics.any()))
    if not statistics.any():
        return Assessment(scan, found, noise=learned, routine=routine)
    if (local := without_jumps(found, statistics)) is None:
        return Assessment(scan, found, statistics, float(statistics.max()), forgets=True)
    return Assessment(scan, local, statistics)
