"""The names in the format of draws and results, which docs/reference/results.md describes."""

#: A result is written in the oldest format that holds it. Only an emulated one needs the second.
PLAIN_FORMAT, FORMAT_VERSION = 1, 2

#: Each group of draws, and the group that holds the outputs simulated from it.
OUTPUT_GROUP = {
    "posterior": "predictions",
    "prior": "prior_predictive",
    "proposal": "proposal_predictions",
}
SAMPLE_DIMS = ("chain", "draw")
#: The group that holds the ``pm.Data`` at which a model's variables were simulated.
FORECAST_DATA = "predictions_constant_data"

#: Variable of the ``proposal`` group: log(prior × likelihood / proposal), up to a constant.
LOG_WEIGHT = "log_weight"

#: Attribute of a group of draws. Without it, draws are treated as correlated.
DEPENDENCE = "draw_dependence"
INDEPENDENT = "independent"
#: Quasi-Monte Carlo: each chain is an independent scramble.
SCRAMBLES = "scrambles"
#: Attribute of a group of draws: "exact", "rejection", "mcmc", "prior" or "importance"; or
#: ``TABLE`` for draws that came as rows.
SAMPLING_METHOD, TABLE = "sampling_method", "table"
#: Attribute of a variable from ``inputs``: what one more observation of it would be.
OBSERVED_AS = "observed_as"
#: Attribute of a variable from stated figures: its distribution in words.
DISTRIBUTION = "distribution"
#: Attribute of a variable that a block from ``inputs`` adds beside its own: that block's name.
PART_OF = "part_of"
#: Attribute of a variable in ``inputs.correlate``: the first of the variables that it is joined to.
CORRELATED = "correlated_with"

#: The groups that ``optimize`` adds: its search's runs, and its surrogate along each setting.
SEARCH, SLICES = "search", "search_slices"

#: The group in which ``from_table`` lists the runs that were lost, failed or repeated.
UNUSED_RUNS = "unused_runs"

#: The first dimension of an ``inputs.distribution``, whose second runs over a table's knots.
TABLE_ROWS = ("value", "probability")
#: The last two labels of an ``inputs.arrival_process``, after those of its bins.
VARIATIONS = ("cycle_cv", "bin_cv")
WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")

STATS = ("estimate", "mcse", "lower", "upper")
QUANTITIES = (
    "mean",
    "parametric_variance",
    "stochastic_variance",
    "total_variance",
    "draw_mean_variance",
    "parametric_share",
)

#: With ``keep="moments"`` this dimension takes the place of ``replication``.
MOMENTS = ("mean", "variance")
