"""Van Order's multipliers, and the cost matrices that follow from them."""
