"""What can be wrong with diskguard itself."""

from diskguard.facts.catalogue.entry import Entry

ENTRIES = {
    "stale": Entry(
        "critical",
        "The daemon has stopped polling, so all that it says is old.",
        "See the kernel log, then run `sudo systemctl restart diskguard`.",
        acceptable=False,  # a daemon that is stuck takes no commands
        finding="daemon_stale",
    ),
    "daemon_failed": Entry(
        "critical",
        "The service has failed, or keeps crashing or hanging.",
        "See `journalctl -u diskguard`. A clean restart clears this.",
    ),
    "daemon": Entry(
        "warning",
        "diskguard has a problem of its own, such as state that it cannot save.",
        "`journalctl -u diskguard` may say more.",
        patience=600.0,
        finding="daemon_problem",
    ),
    "undelivered": Entry(
        "warning",
        "A channel has not taken a warning. It stays in the outbox, and is tried again.",
        "diskguard keeps trying. `sudo diskguard notify test` tries now.",
        finding="warnings_undelivered",
    ),
}
