"""From commands to sequences of calls. No I/O."""
