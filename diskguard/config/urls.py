"""The notification URLs, which hold secrets: their own file, and a config that can be shown."""

import re
from pathlib import Path

from msgspec.structs import replace

from diskguard.config.loader import read_settings_file
from diskguard.config.schema import Config, NotifySettings
from diskguard.config.values import MAX_ITEMS, parse_url
from diskguard.errors import InputError
from diskguard.text import hide_urls


def with_urls_file(settings: NotifySettings) -> NotifySettings:
    """The settings with all that `urls_file` holds in its place. Raises InputError."""
    if settings.urls_file is None:
        return settings
    urls, heartbeat = parse_urls(read_settings_file(Path(settings.urls_file)), settings.urls_file)
    return replace(
        settings,
        urls=tuple(dict.fromkeys((*settings.urls, *urls))),
        heartbeat=heartbeat or settings.heartbeat,
        urls_file=None,
    )


def parse_urls(text: str, name: str) -> tuple[list[str], str | None]:
    """One URL a line, and at most one line `heartbeat: URL`. A word that starts with # is a comment."""
    urls, heartbeat = [], None
    for number, line in enumerate(text.splitlines(), 1):
        line = re.split(r"(?:^|\s)#", line)[0].strip()
        if not line:
            continue
        is_heartbeat = line.lower().startswith("heartbeat:")
        written = line.partition(":")[2] if is_heartbeat else line.removeprefix("- ")
        try:
            url = parse_url(written.strip().strip("\"'"))
        except ValueError as error:
            raise InputError(f"{name}, line {number}: {error}") from None
        if is_heartbeat:
            heartbeat = url
        else:
            urls.append(url)
    if len(urls) > MAX_ITEMS:
        raise InputError(f"{name} has more than the limit of {MAX_ITEMS} URLs")
    return urls, heartbeat


def without_secrets(config: Config) -> Config:
    """The config with its URLs hidden, for showing to anyone."""
    notify = config.notify
    heartbeat = notify.heartbeat and hide_urls(notify.heartbeat)
    return replace(
        config, notify=replace(notify, urls=tuple(map(hide_urls, notify.urls)), heartbeat=heartbeat)
    )
