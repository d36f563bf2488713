"""From what chargers report to version-neutral events. No I/O."""
