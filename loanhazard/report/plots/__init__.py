"""Every plot, as a Matplotlib figure."""
