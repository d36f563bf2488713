import logging

import pytest

from tests.ocpp_gateway.rig import VERSIONS, Rig


@pytest.fixture(params=VERSIONS)
def version(request):
    return request.param


@pytest.fixture
async def rig(caplog):
    rig = Rig()
    yield rig
    await rig.close()
    assert rig.faults == [], "the gateway sent a frame that breaks the schema"
    # The gateway survives its own bugs by logging them, which must not let a test pass.
    assert [r.getMessage() for r in caplog.get_records("call") if r.levelno >= logging.ERROR] == []
