"""A run as Ax sees it: the Experiment, Runner, Metric and generation nodes."""
