"""Sockets, frames and calls: everything below the meaning of a message."""
