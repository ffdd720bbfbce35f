"""The book backtest: refit on the past, and forecast the loans that were then active."""
