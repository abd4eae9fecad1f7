"""`diskguard run`: starts the daemon."""

import logging
import os
from pathlib import Path

import click
from msgspec.structs import replace

from diskguard.cli.options import config_option
from diskguard.config.loader import load_config
from diskguard.config.schema import Config
from diskguard.errors import DiskguardError


@click.command()
@config_option
@click.option("--dry-run", is_flag=True, help="Change nothing, even if the config says `control: true`.")
def run(config_path: Path | None, dry_run: bool) -> None:
    """Run the daemon.

    It is a dry run, which changes nothing, until the config says `control: true`.
    SIGHUP reloads the config. On SIGTERM or Ctrl-C every change to md is undone.
    """
    from diskguard.linux import paths, process
    from diskguard.linux.process import Notifier

    with process.without_openssl():
        from diskguard.daemon.held_log import HeldLog
        from diskguard.daemon.loop import Daemon

    def read_config() -> Config:
        config = load_config(config_path)
        return replace(config, control=False) if dry_run else config

    read_config()
    if os.geteuid() and paths.sys() == Path("/sys"):
        raise DiskguardError("the daemon needs root, to read SMART; use sudo. `diskguard record` needs none.")
    held_log = HeldLog()
    logging.basicConfig(level=logging.INFO, format="%(message)s", handlers=[held_log])
    process.stay_in_memory()
    try:
        with process.exclusively():
            Daemon(read_config, Notifier(), held_log, config_path and config_path.absolute()).run()
    finally:
        held_log.release_lines()
