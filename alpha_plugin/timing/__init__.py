"""What is known when: calendars, rebalance dates, and the as-of rule that every join uses."""
