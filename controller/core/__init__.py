"""The control core. It has no I/O: events and the time go in, commands come out."""
