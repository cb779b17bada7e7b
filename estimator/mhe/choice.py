"""`sdr-mhe` learns its process noise, unless its options state one."""

from collections.abc import Sequence

from estimator.estimate import Estimator
from estimator.mhe.learning import LearningMhe
from estimator.mhe.told import ToldMhe
from estimator.options import Options
from grid.case import Case
from grid.meters import Meter


def make_mhe(case: Case, meters: Sequence[Meter], options: Options) -> Estimator:
    return (ToldMhe if options.states_process_noise else LearningMhe)(case, meters, options)
