import pytest

from tests.deploy.rig import follow, unused_name
from tests.support.database import timescale_server


@pytest.fixture(scope="module", params=["embedded", "timescale"])
def each_server_url(request):
    return request.getfixturevalue("embedded_url") if request.param == "embedded" else timescale_server()


@pytest.fixture
def installed(tmp_path, server_url):
    with unused_name(server_url) as server:
        follow("install", "The database", home=tmp_path, server=server)
        yield server
