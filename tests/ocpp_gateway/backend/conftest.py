import logging

import pytest

from tests.ocpp_gateway.backend.rig import BilledRig


@pytest.fixture
async def rig(caplog):
    rig = BilledRig()
    await rig.backend.start()
    yield rig
    await rig.close()
    assert rig.faults == [], "the gateway sent a frame that breaks the schema"
    assert rig.backend.faults == []
    assert [peer.stray for peer in rig.peers if peer.stray] == []
    assert [r.getMessage() for r in caplog.get_records("call") if r.levelno >= logging.ERROR] == []
