"""From a result to a decision: which input matters, which scenario wins, how long to run."""
