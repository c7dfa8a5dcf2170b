"""A result's warnings and terms, in words for a reader who is no statistician."""

from bayes_io import exceptions
from bayes_io.warning_log import WarningLog

#: The parametric share from which more data is worth having.
WORTH_MORE_DATA = 0.2

#: The most serious come first. Those from the first of these on are shown after the answer, and
#: those from the second on only at the end.
_CUTS = exceptions.HeavyTailWarning, exceptions.DegenerateDataWarning
_CAUTIONS: dict[type, str] = {
    exceptions.FitWarning: "Do not rely on these figures yet: an input's model does not match its "
    "data, so the truth may lie well outside the ranges.",
    exceptions.ModelWarning: "Check these figures before relying on them: they leave out part of "
    "the model, or of what it learnt from the data.",
    exceptions.InformativeLossWarning: "Do not rely on these figures yet: runs are missing mostly "
    "where the inputs are unusual, and the rest give a slanted picture.",
    exceptions.RepeatabilityWarning: "Do not rely on these figures yet: the simulation gave other "
    "numbers when some of its runs were repeated.",
    exceptions.ConvergenceWarning: "Do not rely on these figures yet: the fit to the data did not "
    "settle, so they may change when it is repeated.",
    exceptions.WeightsWarning: "Do not rely on these figures yet: they rest on a handful of the "
    "simulated cases.",
    exceptions.EmulatorWarning: "Some figures are imprecise: they are estimated from a few real "
    "runs, which were too few to learn how the inputs affect the output.",
    exceptions.SearchWarning: "The search may not have found the best settings.",
    exceptions.NonFiniteWarning: "Some runs gave no usable number, so some figures are missing.",
    exceptions.HeavyTailWarning: "A few extreme cases dominate some figures. Go by the ranges "
    "instead.",
    exceptions.LostRunsWarning: "Some runs are missing or repeated, and the rest are used.",
    exceptions.ReadingWarning: "Check that the table of runs was read as it was meant.",
    exceptions.RegressionWarning: "Some ranges for expected performance are imprecise: the "
    "output responds to its inputs in ways that could not be fully modelled.",
    exceptions.SmallSampleWarning: "The simulation was too small to be sure of some figures.",
    exceptions.DegenerateDataWarning: "Something did not vary from run to run, so its range may "
    "look more certain than it is.",
    exceptions.NotEstimableWarning: "Some figures could not be worked out from these runs.",
}
PRIOR = (
    "These figures come from the model's assumptions alone. They have not learnt from the data.",
    "The inputs were drawn from the prior.",
)
TERMS = {
    "Prediction interval": "What will happen next time. It never shrinks to nothing, since chance "
    "remains.",
    "Credible interval": "Where the long-run average lies. More real data narrows it.",
    "Monte Carlo interval": "How far the forecast may be from what endless simulation would give. "
    "More runs narrow it.",
    "Parametric share": "The part of the variance that comes from not knowing the inputs exactly. "
    "The rest, the stochastic part, is chance.",
}


def cautions(log: WarningLog) -> list[list[tuple[str, str]]]:
    """Explain each category of warning in plain words: the grave, the slight and the rest."""
    details: dict[str, list[str]] = {plain: [] for plain in _CAUTIONS.values()}
    for message, category in log:
        details.setdefault(_CAUTIONS.get(category, "Take care."), []).append(message)
    pairs, (first, second) = list(details.items()), map(list(_CAUTIONS).index, _CUTS)
    parts = pairs[:first], pairs[first:second], pairs[second:]
    return [[(plain, " ".join(found)) for plain, found in part if found] for part in parts]
