"""A published week, read over DLMS, gives the published rupees."""

import re

from tests.support.database import empty_database
from tests.support.needs import real_data, santulan


def test_a_link_read_over_dlms_is_billed_as_wrpc_billed_it(tmp_path, server_url):
    header, *rows = real_data("wrpc-accounts", "classes.csv").read_text().splitlines()
    (tmp_path / "classes.csv").write_text("\n".join([header, *(row for row in rows if row.startswith("WR-"))]))
    replay = "--replay", real_data("wrpc-accounts", "2025-07-28.zip"), "--classes", "classes.csv"
    with empty_database(server_url) as url:
        done = santulan("demo", *replay, "--driver", "dlms", env={"SANTULAN_DATABASE_URL": url}, cwd=tmp_path)
    assert "Blocks in which it differs from `santulan verify`: 0" in done.stdout
    assert re.search(r"WR-NR .* dlms +-33,97,82,302\.66 +-33,97,82,302\.66 +0\.00", done.stdout)
