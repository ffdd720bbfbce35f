"""Seeded samples of whole loans, with the weights that undo the sampling."""

import hashlib
from collections.abc import Iterable, Iterator
from dataclasses import replace
from numbers import Integral, Real

import numpy as np
import pandas as pd

from loanhazard.arrays import Floats
from loanhazard.datasets.panel import Panel, join_partitions
from loanhazard.datasets.partition import BYTES_A_ROW, PARTITION_ROWS, Partition
from loanhazard.datasets.quality import Finding
from loanhazard.errors import LoanHazardError
from loanhazard.execution import current_settings


def loan_draws(loan_ids: pd.Series, seed: int, purpose: str = "sample") -> Floats:
    """A uniform draw from [0, 1) for each loan that depends only on its id, the seed and the purpose."""
    key = hashlib.sha256(f"{purpose} {seed}".encode()).hexdigest()[:16]
    hashes = pd.util.hash_array(loan_ids.astype(str).to_numpy(dtype=object), hash_key=key, categorize=False)
    return (hashes >> np.uint64(11)) / 2.0**53


def _chances(partition: Partition, fraction: float, keep_defaults: bool) -> Floats:
    return np.where(keep_defaults & (partition.loans["outcome"] == "default").to_numpy(), 1.0, fraction)


def _sample(partition: Partition, fraction: float, seed: int, keep_defaults: bool) -> Partition:
    draws = loan_draws(partition.loans["loan_id"], seed)
    kept = partition.select_loans(draws < _chances(partition, fraction, keep_defaults))
    weight = 1 / _chances(kept, fraction, keep_defaults)
    loans, periods = kept.loans, kept.periods
    if "weight" in periods:
        periods = periods.assign(weight=periods["weight"] * weight[kept.loan_of_row()])
    return replace(kept, loans=loans.assign(weight=loans.get("weight", 1.0) * weight), periods=periods)


def _sample_sizes(partition: Partition, fraction: float, seed: int, keep_defaults: bool) -> list[int]:
    keep = loan_draws(partition.loans["loan_id"], seed) < _chances(partition, fraction, keep_defaults)
    return [len(keep), int(keep.sum()), int(np.diff(partition.offsets)[keep].sum())]


def _refilled(partitions: Iterable[Partition]) -> Iterator[Partition]:
    """Join thinned partitions into full ones, since each costs a fit some time however small it is."""
    waiting: list[Partition] = []
    rows = 0
    for partition in partitions:
        if waiting and rows + len(partition.periods) > PARTITION_ROWS:
            yield join_partitions(waiting)
            waiting, rows = [], 0
        waiting.append(partition)
        rows += len(partition.periods)
    yield join_partitions(waiting)


def sample_loans(panel: Panel, *, fraction: float, seed: int = 0, keep_defaults: bool = False) -> Panel:
    """A random sample of whole loans, with a ``weight`` column that estimators and curves use.

    Whether a loan is drawn depends only on its id and the seed, and not on the order of rows, the
    partitions or the other loans. With one seed, a smaller sample lies inside a larger one.

    Parameters
    ----------
    panel
        The loans to draw from.
    fraction
        Each loan's chance of being kept, above 0 and at most 1.
    seed
        Another seed gives an independent sample.
    keep_defaults
        Keep every default, and draw only among the other loans: choice-based sampling.

    Returns
    -------
    Panel
        Its ``weight`` is one over the loan's chance, times any weight that the loan had.
        ``provenance["sampling"]`` records the settings.
    """
    if isinstance(fraction, bool) or not isinstance(fraction, Real) or not 0 < fraction <= 1:
        raise LoanHazardError(f"The fraction to sample cannot be {fraction!r}. Give 0.1 for one loan in ten.")
    if not isinstance(seed, Integral):
        raise LoanHazardError(f"The seed cannot be {seed!r}. Give a whole number.")
    if panel.provenance.get("sampling"):
        raise LoanHazardError("This panel is a sample already. Draw the smaller sample from the full panel.")
    settings = float(fraction), int(seed), bool(keep_defaults)
    offered, kept, rows = np.sum(list(panel.map(_sample_sizes, *settings, task="Sampling")), axis=0).tolist()
    if not kept:
        raise LoanHazardError(f"A sample of {fraction:g} keeps none of the {offered:,} loans. Sample more.")
    if panel.in_memory or rows * BYTES_A_ROW < current_settings().memory_limit:
        sample = replace(panel, sources=tuple(_refilled(panel.map(_sample, *settings, task="Sampling"))))
    else:
        sample = panel.transform(_sample, *settings)
    record = dict(zip(("fraction", "seed", "keep_defaults"), settings, strict=True))
    message = "Left out by sampling. The weights of the loans that were kept stand for them."
    return replace(
        sample,
        quality=panel.quality.plus([Finding("sampled_out", "dropped", offered - kept, "loans", message)]),
        provenance={**panel.provenance, "sampling": {**record, "loans_before": offered, "loans": kept}},
    )
