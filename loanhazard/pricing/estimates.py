"""From the engine's sums to premiums and their errors, and the runs that every pricing call shares."""

from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from loanhazard.arrays import Floats, Ints
from loanhazard.datasets.market.history import Market
from loanhazard.errors import LoanHazardError
from loanhazard.notes import Level, note
from loanhazard.projection import engine
from loanhazard.projection.assumptions import LossModel, drawn
from loanhazard.projection.engine import Sums, first_paths, moments
from loanhazard.projection.path_losses import DEFAULT, EXPOSURE, LOSS, PREPAY
from loanhazard.simulation.economy.calibration import calibrate_economy
from loanhazard.simulation.economy.model import Economy
from loanhazard.simulation.economy.paths import BATCH_PATHS, Paths, check_count

MOST_PATHS = 200 * BATCH_PATHS
# Enough to tell how far a premium moves with the coefficients, or how far covariates stray, in proportion.
FEW_PATHS = 32
FEW_LOANS = 100
MUCH_EXTRAPOLATION = 0.10

WHOLE_BOOK = "all"
NO_SEGMENT = "missing"


def economy_of(economy: Any) -> Economy:
    """An economy as it is, or calibrated on a market."""
    if isinstance(economy, Market):
        return calibrate_economy(economy)
    if not isinstance(economy, Economy):
        raise LoanHazardError(
            f"`economy` must come from read_market or calibrate_economy, and is a {type(economy).__name__}. "
            "For a scenario, pass scenario.paths(economy)."
        )
    return economy


def paths_of(
    economy: Any, paths: int, seed: int, antithetic: bool, target_std_error: float | None = None
) -> Paths:
    """Given paths as they are, or else simulated ones: whole blocks of them, if more may follow."""
    check_count("seed", seed, least=0)
    if target_std_error is not None:
        if not isinstance(target_std_error, Real) or not 0 < target_std_error < 1:
            raise LoanHazardError(
                f"target_std_error is a fraction of balance, such as 0.0001; got {target_std_error!r}."
            )
        if isinstance(economy, Paths):
            raise LoanHazardError(
                "target_std_error needs an economy to draw more paths from, not given paths."
            )
        paths = BATCH_PATHS
    if isinstance(economy, Paths):
        return economy
    check_count("paths", paths, least=4)
    return economy_of(economy).simulate(paths=paths, seed=seed, antithetic=antithetic)


def independent_draws(paths: Paths) -> int:
    """The number of paths, or of antithetic pairs."""
    return paths.count // 2 if paths.antithetic else paths.count


def figures(sums: Floats, paths: Paths, balance: Floats, *, per: Floats | float = 1.0) -> pd.DataFrame:
    """Premiums, fees and their standard errors from `moments`. Probabilities are divided by `per`."""
    draws = independent_draws(paths)
    means = sums / draws
    loss, exposure, (loss_square, exposure_square, product) = (
        means[:, LOSS],
        means[:, EXPOSURE],
        means[:, 4:].T,
    )
    fee = loss / exposure

    def std_error(variance: Floats) -> Floats:
        if draws == 1:
            return np.full(len(loss), 0.0 if paths.certain else np.nan)
        return np.sqrt(np.maximum(variance, 0) / (draws - 1))

    return pd.DataFrame(
        {
            "expected_loss": loss,
            "premium": loss / balance,
            "premium_std_error": std_error(loss_square - loss**2) / balance,
            "annual_fee": fee,
            # The fee is a ratio of means, whose error is that of loss less fee times exposure.
            "annual_fee_std_error": std_error(loss_square - 2 * fee * product + fee**2 * exposure_square)
            / exposure,
            "default_probability": means[:, DEFAULT] / per,
            "prepay_probability": means[:, PREPAY] / per,
        }
    )


def with_segments(loans: pd.DataFrame, by: str | None) -> tuple[pd.DataFrame, list[str]]:
    """The loans with their segments' numbers in ``_segment``, and the segments' names."""
    if by is None:
        return loans.assign(_segment=0), []
    column = loans[by]
    ordered = isinstance(column.dtype, pd.CategoricalDtype) and column.cat.ordered
    codes, labels = pd.factorize(column if ordered else column.astype(object), sort=True)
    names = [str(label) for label in labels] + [NO_SEGMENT] * int((codes < 0).any())
    # A segment of the user's own must not be taken for the whole book.
    names = [f"{by}={name}" if name == WHOLE_BOOK else name for name in names]
    return loans.assign(_segment=np.where(codes < 0, len(labels), codes)), names


def book_and_segments(values: Floats, names: list[str]) -> Floats:
    """The sum over segments, and then each segment if they have names."""
    return np.concatenate([values.sum(axis=0, keepdims=True), values[: len(names)]])


def segment_sums(loans: pd.DataFrame, values: Any) -> Floats:
    """Weighted sums of one value a loan, by segment."""
    return np.bincount(loans["_segment"], loans["_weight"].to_numpy() * np.asarray(values)).astype(float)


def run_to_target(
    loans: pd.DataFrame, model: LossModel, paths: Paths, target: float | None
) -> tuple[Sums, Paths, list[str]]:
    """Run on `paths`, and on more of them until every segment's premium has an error within `target`."""
    sums, balance = engine.run(loans, model, paths), segment_sums(loans, loans["balance"])
    while target is not None:
        table = figures(moments(sums.by_segment, paths.antithetic), paths, balance)
        worst = table["premium_std_error"].max()
        if worst <= target:
            break
        if paths.count >= MOST_PATHS:
            warning = f"After {paths.count:,} paths the standard error is {worst:.2g}, above its target."
            return sums, paths, [warning]
        blocks = np.ceil(1.1 * paths.count * (worst / target) ** 2 / BATCH_PATHS)
        done, paths = paths.count, replace(paths, count=int(min(blocks * BATCH_PATHS, MOST_PATHS)))
        sums = sums.plus(engine.run(loans, model, paths, first_path=done))
    return sums, paths, []


@dataclass(frozen=True)
class CoefficientEffect:
    """Expected losses under drawn coefficients, on a few shared paths. Row 0 is under the estimates."""

    by_loan: Floats
    by_segment: Floats

    @staticmethod
    def relative_error(losses: Floats) -> Floats:
        """The standard deviation across draws, as a share of the loss under the estimates."""
        return losses[1:].std(axis=0, ddof=1) / np.maximum(losses[0], np.finfo(float).tiny)


def coefficient_effect(
    loans: pd.DataFrame, model: LossModel, paths: Paths, draws: int, seed: int
) -> CoefficientEffect | None:
    """Reprice under each of `draws` sets of coefficients. Shared paths keep simulation error out of it."""
    check_count("coefficient_draws", draws, least=0 if draws == 0 else 2)
    if not draws:
        return None
    generator = np.random.default_rng([seed, draws])
    models = [model, *(drawn(model, generator) for _ in range(draws))]
    runs = (engine.run(loans, one, first_paths(paths, FEW_PATHS)) for one in models)
    losses = [(sums.by_loan[:, LOSS].copy(), sums.by_segment[:, LOSS].sum(axis=1)) for sums in runs]
    return CoefficientEffect(np.array([one for one, _ in losses]), np.array([one for _, one in losses]))


def shuffled_keys(loans: pd.DataFrame, seed: int = 0) -> Ints:
    """A random number for each loan that depends only on its id and the seed."""
    ids = pd.util.hash_array(loans["loan_id"].to_numpy(dtype=object))
    salt = np.random.default_rng(seed).integers(2**63, dtype=np.uint64)
    return np.asarray(pd.util.hash_array(ids ^ salt))


def outside_range(loans: pd.DataFrame, model: LossModel, paths: Paths) -> pd.DataFrame:
    """How far a sample of the loans and paths takes each column beyond the range that was fitted."""
    sample = loans.iloc[np.argsort(shuffled_keys(loans))[:FEW_LOANS]].assign(_segment=0)
    detail = engine.run(sample, model, first_paths(paths, FEW_PATHS), detailed=True).detail
    assert detail is not None
    return detail.outside_range()


def range_remarks(table: pd.DataFrame, subject: str = "The paths") -> tuple[list[str], list[str]]:
    """Notes, and warnings where much of the loss is extrapolated, from a table of `outside_range`."""
    notes: list[str] = []
    warnings: list[str] = []
    for _, row in table[table["share_outside"] >= 0.001].iterrows():
        far = max(row.share_outside, row.loss_share_outside) > MUCH_EXTRAPOLATION
        level: Level = "warning" if far else "note"
        sentence = (
            "{paths} take {subject} from {lowest:.3g} to {highest:.3g}, and the model was fitted on "
            "{fitted_low:.3g} to {fitted_high:.3g}: {share_outside:.1%} of exposure and "
            "{loss_share_outside:.1%} of loss lie outside."
        )
        figures = {str(name): value for name, value in row.drop("column").items()}
        found = note("outside_range", sentence, row["column"], level, paths=subject, **figures)
        (warnings if far else notes).append(found)
    return notes, warnings


def path_notes(paths: Paths) -> list[str]:
    """How the paths were made."""
    kind = "antithetic" if paths.antithetic else "independent"
    count = [f"Figures are means over {paths.count:,} {kind} paths."] if paths.count > 1 else []
    return [*(paths.economy.notes if paths.economy else ()), *paths.notes, *count]
