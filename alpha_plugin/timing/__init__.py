"""Trading calendars, rebalance dates, and the as-of rule that every join uses."""
