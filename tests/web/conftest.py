import pytest
from argon2 import PasswordHasher
from argon2.profiles import CHEAPEST

from santulan.workflows.desk import users
from tests.support.database import empty_database
from tests.support.desk import open_desk
from tests.support.small_site import MONDAY, load_week
from tests.web.rig import Web


@pytest.fixture(autouse=True, scope="module")
def cheap_hashes():
    """The real parameters take a tenth of a second for each log-in. The test of `user add` uses them."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(users, "_HASHER", PasswordHasher.from_parameters(CHEAPEST))
        yield


@pytest.fixture
def web(desk):
    return Web(desk)


@pytest.fixture
def week(web):
    """The buyer overdraws 10 MWh in block 5 of Monday, which costs it Rs 40,000."""
    load_week(web.desk, buyer_wh={(MONDAY, 5): 130})
    return web


@pytest.fixture(scope="module")
def module_desk(tmp_path_factory, server_url):
    with empty_database(server_url) as url, open_desk(tmp_path_factory.mktemp("site"), url) as opened:
        yield opened
