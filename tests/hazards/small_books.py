"""Small synthetic loan-period tables, and the likelihoods written out plainly to check the fast ones."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from loanhazard.datasets import as_panel

TRUTH = {"prepay": (-2.8, 0.8, 0.5, -0.4), "default": (-3.6, -0.5, 0.7, 0.6)}  # Intercept, x, z, m


def histories(*loans):
    """Rows from (first age, last age, outcome, other columns) for each loan."""
    rows = []
    for number, (first, last, outcome, *columns) in enumerate(loans):
        for age in range(first, last + 1):
            ends = outcome if age == last else "active"
            rows.append({"loan_id": f"L{number}", "age": age, "outcome": ends, **dict(*columns)})
    return pd.DataFrame(rows)


def therneau():
    """The six subjects of Therneau and Grambsch's validation appendix."""
    subjects = [(1, 1, 1), (1, 0, 1), (6, 1, 1), (6, 1, 0), (8, 0, 0), (9, 1, 0)]
    return histories(*((1, age, "default" if ends else "active", {"x": x}) for age, ends, x in subjects))


def simulate(n_loans=400, seed=0, ages=24, groups=((1.0, 1.0, 1.0),), ragged=False):
    """Fixed x, z, band, region and w, and a moving m. `ragged` adds late entry and gaps."""
    rng = np.random.default_rng(seed)
    x, z, m = rng.normal(size=(n_loans, 1)), rng.normal(size=(n_loans, 1)), rng.normal(size=(n_loans, ages))
    shares, *multipliers = np.array(groups).T
    group = rng.choice(len(shares), size=(n_loans, 1), p=shares)
    prepay, default = (
        -np.expm1(-scale[group] * np.exp(b[0] + b[1] * x + b[2] * z + b[3] * m))
        for scale, b in zip(multipliers, TRUTH.values(), strict=True)
    )
    draw, prepaid = rng.random(m.shape), prepay * (1 - default / 2)
    outcome = np.select([draw < prepaid, draw < prepaid + default * (1 - prepay / 2)], [1, 2])
    seen = np.cumsum(outcome > 0, axis=1) - (outcome > 0) == 0
    if ragged:
        seen &= (np.arange(ages) >= rng.integers(0, 4, (n_loans, 1))) & (rng.random(m.shape) > 0.05)
    loan, age = np.nonzero(seen)
    fixed = {"x": x[:, 0], "z": z[:, 0], "group": group[:, 0], "w": rng.integers(1, 4, n_loans)}
    fixed |= {"band": rng.choice(["a", "b", "c"], n_loans), "region": rng.integers(0, 40, n_loans)}
    moving = {
        "age": age + 1,
        "outcome": np.array(["active", "prepay", "default"])[outcome[seen]],
        "m": m[seen],
    }
    return pd.DataFrame({"loan_id": loan, **moving, **{name: values[loan] for name, values in fixed.items()}})


def in_parts(frame, parts):
    """A panel with a partition for each value of `parts`, whose categories therefore differ."""
    panels = [as_panel(part) for _, part in frame.groupby(parts)]
    return replace(panels[0], sources=tuple(source for panel in panels for source in panel.sources))


def cox_by_loops(frame, design, coefficients, cause, ties, weights, strata):
    """The log partial likelihood, information, and each row's score and martingale residuals, unweighted."""
    risk, event = np.exp(design @ coefficients), (frame["outcome"] == cause).to_numpy()
    value, information = 0.0, np.zeros((len(coefficients),) * 2)
    scores, martingale = np.zeros(design.shape), event.astype(float)
    for rows in frame.groupby([strata, frame["age"]]).indices.values():
        tied, columns = event[rows], design[rows]
        for order in range(tied.sum()):
            present = risk[rows] * (1 - tied * (order / tied.sum() if ties == "efron" else 0))
            total, mean_weight = weights[rows] @ present, weights[rows][tied].mean()
            centred = columns - (weights[rows] * present) @ columns / total
            value += (weights[rows] * np.log(risk[rows]))[tied].mean() - mean_weight * np.log(total)
            information += mean_weight * (centred.T * weights[rows] * present) @ centred / total
            scores[rows] += centred * (tied / tied.sum() - mean_weight * present / total)[:, None]
            martingale[rows] -= mean_weight * present / total
    return value, information, scores, martingale


def loan_log_likelihoods(frame, hazards):
    """Each loan's log-likelihood under a parametric model, from the definition of the model."""
    prepay, default = (
        np.exp(hazards.log_baseline(cause, frame["age"])[0] + hazards.linear_predictor(cause, frame))[:, None]
        * hazards.multipliers[:, place]
        for place, cause in enumerate(TRUTH)
    )
    if hazards.link == "logit":
        chances = np.array([np.ones(prepay.shape), prepay, default]) / (1 + prepay + default)
    else:
        prepay, default = 1 - np.exp(-prepay), 1 - np.exp(-default)
        chances = np.array(
            [(1 - prepay) * (1 - default), prepay * (1 - default / 2), default * (1 - prepay / 2)]
        )
    code = (frame["outcome"] == "prepay").to_numpy() + 2 * (frame["outcome"] == "default").to_numpy()
    rows = np.log(chances[code, np.arange(len(frame))])
    starts = np.flatnonzero(np.diff(frame["loan_id"].to_numpy(), prepend=-1))
    return logsumexp(np.add.reduceat(rows, starts) + np.log(hazards.shares), axis=1)
