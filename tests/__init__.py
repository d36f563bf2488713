"""A regular package, so that a stray `tests` in site-packages (acnportal ships one) cannot shadow it."""
