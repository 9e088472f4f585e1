"""`santulan user`: who may log in to the desk."""

import sys
from enum import StrEnum
from typing import Annotated

import typer

from santulan.cli.common import FormatOption, OutOption, emit, open_site
from santulan.errors import Refusal

user = typer.Typer(help="The users of the desk, and their API tokens.", no_args_is_help=True, rich_markup_mode=None)


class Role(StrEnum):
    VIEWER = "viewer"
    CLERK = "clerk"
    OFFICER = "officer"
    ENTITY = "entity"


Name = Annotated[str, typer.Argument(metavar="NAME")]
StdinOption = Annotated[bool, typer.Option("--password-stdin", help="Read the password from the standard input.")]


def _new_password(from_stdin: bool) -> str:
    if from_stdin:
        return sys.stdin.readline().rstrip("\r\n")
    if not sys.stdin.isatty():
        raise Refusal("there is no terminal on which to ask for the password: pipe it in, with --password-stdin")
    return str(typer.prompt("Password", hide_input=True, confirmation_prompt=True, err=True))


@user.command()
def add(
    context: typer.Context,
    name: Name,
    role: Annotated[Role, typer.Option(help="A viewer reads, a clerk also proposes, and an officer also approves.")],
    entity: Annotated[str | None, typer.Option(help="With the role entity: the one whose figures it sees.")] = None,
    email: Annotated[str | None, typer.Option(help="Where an entity's bills and reminders go.")] = None,
    password_stdin: StdinOption = False,
) -> None:
    """Add a user. Give each person a user of their own."""
    from santulan.workflows.desk import users

    password = _new_password(password_stdin)
    with open_site(context) as site:
        users.add_user(site, name, role.value, password, entity, email)
    print(f"Added {name}, with the role {role.value}.")


@user.command("list")
def list_(context: typer.Context, form: FormatOption = None, out: OutOption = None) -> None:
    """List the users."""
    from santulan.workflows.desk import users

    with open_site(context) as site:
        emit([users.users_table(site)], form, out)


@user.command()
def disable(context: typer.Context, name: Name) -> None:
    """Shut a user out at once. This ends the user's sessions and token."""
    from santulan.workflows.desk import users

    with open_site(context) as site:
        users.disable(site, name)
    print(f"Disabled {name}.")


@user.command()
def enable(context: typer.Context, name: Name) -> None:
    """Let a disabled user log in again."""
    from santulan.workflows.desk import users

    with open_site(context) as site:
        users.enable(site, name)
    print(f"Enabled {name}.")


@user.command()
def password(context: typer.Context, name: Name, password_stdin: StdinOption = False) -> None:
    """Set a new password. This ends the user's sessions."""
    from santulan.workflows.desk import users

    new = _new_password(password_stdin)
    with open_site(context) as site:
        users.set_password(site, name, new)
    print(f"Changed the password of {name}.")


@user.command()
def email(
    context: typer.Context, name: Name, address: Annotated[str | None, typer.Argument(metavar="[ADDRESS]")] = None
) -> None:
    """Set where a user's mail goes. With no address, the user gets no mail."""
    from santulan.workflows.desk import users

    with open_site(context) as site:
        users.set_email(site, name, address)
    print(f"Mail for {name} goes to {address}." if address else f"{name} gets no mail.")


@user.command()
def token(
    context: typer.Context,
    name: Name,
    days: Annotated[int, typer.Option(min=1, max=3650, help="How long the token lasts.")] = 365,
    revoke: Annotated[bool, typer.Option("--revoke", help="End the user's token, and make no new one.")] = False,
) -> None:
    """Print a new API token, which replaces the user's last one. It cannot be shown again."""
    from santulan.workflows.desk import users

    with open_site(context) as site:
        if revoke:
            users.revoke_token(site, name)
        print(f"Revoked the token of {name}." if revoke else users.new_token(site, name, days))


def register(app: typer.Typer) -> None:
    app.add_typer(user, name="user")
