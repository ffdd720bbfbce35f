"""What a study's `version` decides: the defaults that have improved since the first release.

A study keeps the defaults of its version for good, so that its numbers do not move under a new release. A key
that the study states always wins over them.
"""

from dataclasses import dataclass, fields

from loanhazard.notes import Note, note

LATEST_VERSION = 2


@dataclass(frozen=True)
class Defaults:
    """What a study does where it does not say.

    Attributes
    ----------
    collateral_severity
        Whether loss comes from each loan's equity, and is not a constant share of its balance.
    recessions
        Whether the economy has recessions, and not normal shocks alone.
    sobol
        Whether paths are scrambled Sobol points, and not random draws.
    fees
        Whether the run gives full guarantee fees.
    forecasts
        Whether the run has the book backtest, Deng and Gabriel's rival and projected cash flows.
    shortcuts
        Whether the book is priced in one pass and by groups of like loans, refits start from the full fit,
        and a second run reuses stages.
    """

    collateral_severity: bool
    recessions: bool
    sobol: bool
    fees: bool
    forecasts: bool
    shortcuts: bool


DEFAULTS = {
    version: Defaults(**{one.name: version >= 2 for one in fields(Defaults)})
    for version in (1, LATEST_VERSION)
}


def version_notes(version: int) -> tuple[Note, ...]:
    """What the latest version would change in a study of this one."""
    if version == LATEST_VERSION:
        return ()
    sentence = (
        "This study is of version {version}, and keeps the defaults of release 1.0.0. With version = "
        "{latest}, severity would come from each loan's equity, the economy would have recessions, paths "
        "would be Sobol points, and the run would add a backtest of the book, rival models, cash flows and "
        "guarantee fees. `loanhazard init` writes such a study, with the recommended model."
    )
    return (note("older_study_version", sentence, version=version, latest=LATEST_VERSION),)
