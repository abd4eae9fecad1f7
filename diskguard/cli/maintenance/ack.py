"""`diskguard ack`: accepts known faults, so that only new ones warn."""

import click
import msgspec

from diskguard.cli.options import json_option, print_json
from diskguard.cli.text.layout import paragraph
from diskguard.daemon import client


@click.command()
@click.argument("disk", metavar="NAME")
@json_option
def ack(disk: str, as_json: bool) -> None:
    """Accept NAME's present warnings, until they get worse.

    NAME is a disk, an array, a volume, a mount point, or `diskguard` for its own problems. A lost copy and
    a drive's own verdict of failure cannot be accepted. No verdict changes, and a failing disk and its
    partners still spin. A disk or array that has vanished is forgotten.
    """
    answer = msgspec.json.decode(client.ask("ack", disk))
    if as_json:
        print_json(answer)
        return
    name, accepted, remaining = (
        answer["device"],
        "; ".join(answer["accepted"]),
        "; ".join(answer["remaining"]),
    )
    if accepted:
        click.echo(paragraph(f"{name}: accepted, and no longer a warning: {accepted}."))
    elif not remaining:
        click.echo(f"{name}: there is nothing new to accept.")
    if remaining:
        click.echo(paragraph(f"{name}: this goes on warning for as long as it lasts: {remaining}."))
