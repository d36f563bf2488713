"""The live controller: the core, with sockets, a disk and a planner process around it."""
