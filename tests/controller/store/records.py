"""Sessions to store."""

from controller.core.state.session import Register, Session
from controller.store.rows import session_row


def session(transaction_id, started_s=100.0, **fields):
    return Session("cp1", 1, transaction_id, started_s, Register(1000, 3500, 150.0), Register(), **fields)


def store_sessions(database, *sessions):
    database.write([session_row(each) for each in sessions], [])
