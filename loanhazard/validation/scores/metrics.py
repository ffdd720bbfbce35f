"""AUC, KS, Brier score and log loss from weighted counts by score, which add up across partitions."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import reduce

import numpy as np
import pandas as pd

from loanhazard.arrays import Bools, Floats, Ints

# Scores that agree to one part in 4,096 count as tied. That bounds memory and moves an AUC by about 1e-6.
_DROPPED_BITS = 52 - 12
_LEAST_PROBABILITY = 1e-12


def score_bins(scores: Floats) -> Ints:
    """A whole number that rises with the score: its exponent and leading binary digits."""
    return np.maximum(scores, _LEAST_PROBABILITY).view(np.int64) >> _DROPPED_BITS


@dataclass(frozen=True, eq=False)
class ScoreCounts:
    """Cases by score.

    Attributes
    ----------
    bins
        The occupied `score_bins`, rising.
    sums
        By bin: the weight of events and of the others, then what each adds to a variance.
    totals
        The numbers of cases and of events, and the weighted sums of scores, squared errors and log losses.
    """

    bins: Ints
    sums: Floats
    totals: Floats

    @classmethod
    def of(cls, scores: Floats, event: Bools, weights: Floats, in_variance: Floats) -> "ScoreCounts":
        """Count cases with their predicted probabilities. A case of weight 0 is left out."""
        used = weights > 0
        scores, event, weights, in_variance = scores[used], event[used], weights[used], in_variance[used]
        position, bins = pd.factorize(score_bins(scores), sort=True)
        columns = [weights * event, weights * ~event, in_variance * event, in_variance * ~event]
        log_loss = -np.log(np.maximum(np.where(event, scores, 1 - scores), _LEAST_PROBABILITY))
        weighted = [(weights * value).sum() for value in (scores, (event - scores) ** 2, log_loss)]
        sums = np.stack([np.bincount(position, column, len(bins)) for column in columns]).astype(float)
        return cls(bins, sums, np.array([len(scores), event.sum(), *weighted]))

    def __add__(self, other: "ScoreCounts") -> "ScoreCounts":
        # Both are sorted, so a stable sort only merges them.
        bins = np.sort(np.concatenate([self.bins, other.bins]), kind="stable")
        bins = bins[np.diff(bins, prepend=bins[:1] - 1) != 0]
        sums = np.zeros((4, len(bins)))
        for counts in (self, other):
            sums[:, np.searchsorted(bins, counts.bins)] += counts.sums
        return ScoreCounts(bins, sums, self.totals + other.totals)

    def quantile_bins(self, groups: int) -> Ints:
        """The last bin of each but the last of `groups` of equal weight. Ties can leave fewer."""
        weight = np.cumsum(self.sums[0] + self.sums[1])
        if not len(weight):
            return self.bins
        return np.unique(self.bins[np.searchsorted(weight, weight[-1] * np.arange(1, groups) / groups)])

    def roc(self, points: int | None = None) -> tuple[Floats, Floats]:
        """False and true positive rates, from (0, 0) to (1, 1), thinned to about `points`."""
        caught = np.cumsum(np.pad(self.sums[:2, ::-1], [(0, 0), (1, 0)]), axis=1)
        true, false = caught / caught[:, -1:]
        if points is None:
            return false, true
        kept = np.unique(np.searchsorted(false + true, np.linspace(0, 2, points)).clip(max=len(true) - 1))
        return false[kept], true[kept]

    def metrics(self) -> dict[str, float]:
        """Every metric. Those that need both events and others are NaN without them."""
        events, others = self.sums[:2].sum(axis=1)
        with np.errstate(invalid="ignore", divide="ignore"):
            predicted, brier, log_loss = self.totals[2:] / (events + others)
            observed = events / (events + others)
        ranking = dict.fromkeys(["auc", "auc_std_error", "gini", "ks", "brier_skill"], np.nan)
        if events > 0 and others > 0:
            event_share, other_share = self.sums[0] / events, self.sums[1] / others
            others_below = np.cumsum(other_share) - other_share / 2
            events_above = 1 - np.cumsum(event_share) + event_share / 2
            auc = event_share @ others_below
            # DeLong's variance, with the weights taken as known.
            variance = self.sums[2] @ (others_below - auc) ** 2 / events**2
            variance += self.sums[3] @ (events_above - auc) ** 2 / others**2
            false, true = self.roc()
            ranking = {
                "auc": auc,
                "auc_std_error": np.sqrt(variance),
                "gini": 2 * auc - 1,
                "ks": np.abs(true - false).max(),
                "brier_skill": 1 - brier / (observed * (1 - observed)),
            }
        counts = {"cases": int(self.totals[0]), "events": int(self.totals[1])}
        return (
            counts
            | ranking
            | {"brier": brier, "log_loss": log_loss, "observed": observed, "predicted": predicted}
        )


def add_counts(parts: Iterable[dict]) -> dict:
    """The total of partitions' dicts of things that add."""

    def add(total: dict, part: dict) -> dict:
        return total | {key: total[key] + value if key in total else value for key, value in part.items()}

    return reduce(add, parts, {})
