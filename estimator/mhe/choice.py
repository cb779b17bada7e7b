"""`sdr-mhe` learns its process noise, unless its options state one."""

from estimator.estimate import Estimator
from estimator.fitting.readings import Metering
from estimator.mhe.given_noise import GivenNoiseMhe
from estimator.mhe.learning import LearningMhe
from estimator.options import Options


def make_mhe(metering: Metering, options: Options) -> Estimator:
    return (GivenNoiseMhe if options.states_process_noise else LearningMhe)(metering, options)
