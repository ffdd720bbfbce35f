"""Building, on new loans, the features that a model was fitted with."""

from collections.abc import Mapping
from typing import Any

from loanhazard.datasets.market.history import Market
from loanhazard.datasets.panel import Panel
from loanhazard.features.bands import add_bands
from loanhazard.features.catalogue import catalogue
from loanhazard.features.market_panel import add_market_features


def apply_recipe(panel: Panel, recipe: Mapping[str, Any], market: Market | None = None) -> Panel:
    """Add the features that `recipe` records, with the same settings. Pass ``fit.recipe``.

    Market features are added only if `market` is given, and bands only of columns that the panel then has:
    a model names any column that it still lacks.
    """
    if market is not None:
        settings = {key: value for key, value in recipe.get("market", {}).items() if key != "columns"}
        made = [name for name in recipe.get("market", {}).get("columns", ()) if name in catalogue()]
        panel = add_market_features(panel, market, **settings, features=made)
    bands = {column: cut for column, cut in recipe.get("bands", {}).items() if column in panel.columns}
    return add_bands(panel, **bands) if bands else panel
