"""What can be wrong with sealed files."""

from diskguard.facts.catalogue.entry import Entry

ENTRIES = {
    "seal_damage": Entry(
        "critical",
        "A file no longer matches its checksum although nobody edited it, or the disk cannot read it.",
        "`sudo diskguard seal status` names the files. Mend each with `diskguard heal`, or restore it from a "
        "backup, and then run `sudo diskguard seal verify FILE`.",
    ),
    "seal_overdue": Entry(
        "warning",
        "Some files under seal.paths have gone unread for longer than seal.max_age.",
        "`sudo diskguard seal status` shows what is not mounted, and `sudo diskguard seal now` catches up.",
    ),
    "seal_unreadable": Entry(
        "warning",
        "Some files or folders under seal.paths cannot be opened, so damage to them would go unseen.",
        "`sudo diskguard seal status` names them. Mend that, or list them in seal.exclude, and then run "
        "`sudo diskguard seal now`.",
    ),
    "seal_ledger_damaged": Entry(
        "warning",
        "The ledger of seals was damaged beyond repair in places. The files concerned are sealed afresh.",
        "Check the disk under state_dir. `sudo diskguard seal now` ends this warning.",
    ),
}
