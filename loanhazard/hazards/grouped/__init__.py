"""Models of grouped durations, whose baselines have parameters."""
