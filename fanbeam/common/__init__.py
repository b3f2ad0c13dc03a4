"""What every layer shares: array types, checks of values, limits, exact filters, processes."""
