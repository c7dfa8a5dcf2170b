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
#: Attribute of outputs with one replication: as JSON, those that another seed did not change.
DETERMINISTIC = "deterministic"
#: Attribute of outputs: as JSON, those that are known to have no noise given their inputs.
NOISE_FREE = "noise_free"
#: Attribute of outputs: as JSON, those that only repeat one of the scenarios' settings.
SETTINGS = "repeated_settings"
#: Attribute of draws: as JSON, whether each block that ``sample`` checked fitted its data.
FIT_CHECKED = "fit_checked"
#: Attribute of a variable from ``inputs``: what one more observation of it would be.
OBSERVED_AS = "observed_as"
#: Attributes of a variable from stated figures: its distribution in words; and as JSON, its bounds
#: and the spread of one observation.
DISTRIBUTION, OBSERVATION = "distribution", "observation"
#: Attribute of a variable that a block from ``inputs`` adds beside its own: that block's name.
PART_OF = "part_of"
#: Attribute of ``observed_data`` where blocks have renamed its variables: the model's own, as JSON.
OBSERVED_VARIABLES = "observed_variables"
#: Attribute of a variable in ``inputs.correlate``: the first of the variables that it is joined to.
CORRELATED = "correlated_with"

#: Attribute of the outputs of a tolerant job: as JSON, each error by its scenario's position.
FAILURES = "failures"

#: The groups that ``optimize`` adds: its search's runs, and its surrogate along each setting.
SEARCH, SLICES = "search", "search_slices"
#: Attributes of its result, as JSON: its goal's options, and the values that are about as good.
OBJECTIVE, AS_GOOD = "objective", "about_as_good"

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
