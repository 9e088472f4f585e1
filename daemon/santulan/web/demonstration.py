"""Serves the desk on the demo's site, with users whose passwords are made for this run alone."""

import secrets
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

from santulan.errors import Refusal
from santulan.kinds.master import ENTITIES
from santulan.site import Site, system_time
from santulan.store import inputs, runs
from santulan.web.server import serving
from santulan.workflows.desk.users import CLERK, ENTITY, OFFICER, add_user

_ENTITY_USERS = 2


@contextmanager
def demo_desk(home: Path) -> Iterator[str]:
    """Give the text that says where the desk is and how to log in. Its clock runs on from the end of the story."""
    with ExitStack() as stack:
        site = stack.enter_context(Site.open(home, actor="demo"))
        with site.database.connection() as connection:
            behind = system_time() - max(statement.created_at for statement in runs.statements(connection))
            entities = sorted(inputs.current(connection, ENTITIES).filter(**{"class": "buyer"})["entity"].unique())
        site = replace(site, now=lambda: system_time() - behind)
        users = [(CLERK, CLERK, None), (OFFICER, OFFICER, None)]
        lines = []
        for name, role, entity in [*users, *((each.lower(), ENTITY, each) for each in entities[:_ENTITY_USERS])]:
            add_user(site, name, role, password := secrets.token_hex(6), entity)
            lines.append(f"  {name:10}{password}  {f'the entity {entity}' if entity else f'the role {role}'}")
        try:
            address = stack.enter_context(serving(site))
        except Refusal:  # Another desk has the port.
            web = site.settings.web.model_copy(update={"listen": "127.0.0.1:0", "url": None})
            address = stack.enter_context(
                serving(replace(site, settings=site.settings.model_copy(update={"web": web})))
            )
        yield "\n".join([f"The desk is at {address} with these names and passwords, for this run only:", *lines])
