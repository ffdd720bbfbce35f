"""Private: a tape, a model and paths of the economy give each period's probabilities and losses."""
