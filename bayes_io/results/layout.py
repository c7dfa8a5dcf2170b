"""The names that make up the format of draws and results. docs/results.md describes it."""

FORMAT_VERSION = 1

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
#: Attribute of a group of draws: "exact", "mcmc", "prior" or "importance".
SAMPLING_METHOD = "sampling_method"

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
