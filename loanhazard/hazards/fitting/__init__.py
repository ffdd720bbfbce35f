"""What every estimator shares: the survey of a panel, its arrays, and the Newton driver."""
