"""The library's warnings and errors. Every message gives the cause and a remedy."""


class BayesIOWarning(UserWarning):
    """Base of every warning that bayes_io gives."""


class NotEstimableWarning(BayesIOWarning):
    """The runs at hand cannot estimate a figure, which is NaN or held at its bound."""


class DegenerateDataWarning(BayesIOWarning):
    """The values do not vary enough for the usual interval: a constant, or an event never seen."""


class SmallSampleWarning(BayesIOWarning):
    """There is too little to work with, so an interval may cover less often than it says."""


class NonFiniteWarning(BayesIOWarning):
    """Some values are NaN or infinite."""


class ConvergenceWarning(BayesIOWarning):
    """A chain or a run has not settled: divergences, disagreement, or few effective draws."""


class WeightsWarning(BayesIOWarning):
    """Importance weights are too uneven for the estimates to be trusted."""


class FitWarning(BayesIOWarning):
    """An input's model does not fit its data, so intervals that rest on it may be far off."""


class HeavyTailWarning(BayesIOWarning):
    """An output's tail is so heavy that its mean or variance is unreliable, or may not exist."""


class RegressionWarning(BayesIOWarning):
    """The regression of an output on its inputs misses part of what they do."""


class EmulatorWarning(RegressionWarning):
    """An emulator had too few runs for its inputs, or the response is too rough for it."""


class ModelWarning(BayesIOWarning):
    """Part of a PyMC model, or of its fit, is left out of the draws or the runs."""


class RepeatabilityWarning(BayesIOWarning):
    """A run that was made again gave other numbers, so the runs may not be independent."""


class SearchWarning(BayesIOWarning):
    """A search may have missed the best settings, or found none that meet the bounds."""


class ReadingWarning(BayesIOWarning):
    """A file or a table was read by a rule that may not be what its author meant."""


class LostRunsWarning(BayesIOWarning):
    """Some runs of a table are lost, failed or repeated, and the rest are analysed."""


class InformativeLossWarning(LostRunsWarning):
    """Which runs are missing depends on their inputs, so the rest give biased figures."""


class SimulationError(RuntimeError):
    """The simulator raised, or returned something that cannot be stored."""


class CheckpointError(ValueError):
    """A checkpoint belongs to another simulation, or cannot be used."""
