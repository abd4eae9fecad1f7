"""Hands smartd's script over. It may do anything, even halt the machine, so setup never sets it off."""

import time

from msgspec.structs import replace

from diskguard.config.schema import NotifySettings, Overrides
from diskguard.doctor.machine import Machine
from diskguard.doctor.smartd import covered
from diskguard.outputs.notify import outbox
from diskguard.outputs.notify.channels import channels
from diskguard.outputs.notify.ledger import Item, worth_sending
from diskguard.outputs.notify.letters import compose
from diskguard.outputs.status import DaemonStatus
from diskguard.setup import proof, smartd

KEYS = ("exec", "exec_only", "exec_disks")


def settings(machine: Machine) -> Overrides:
    """The notify keys that run it as smartd did, under `machine`'s config. Raises InputError."""
    config = smartd.read(machine)
    notify = config.imported.settings.get("notify", {})
    found = {key: notify[key] for key in KEYS if key in notify}
    if "exec_disks" in found:
        found["exec_disks"] = tuple(smartd.lasting_name(n, machine.topology) for n in found["exec_disks"])
    warns_sooner = any(
        (machine.settings(disk).warn_temperature or 0) < entry.critical_temperature
        for entry, disks in covered(config.lines, list(machine.topology.disks))
        for disk in disks
    )
    if found and warns_sooner:
        found["exec_only"] = tuple(name for name in found["exec_only"] if name != "Temperature")
    return found if found.get("exec_only") else {}


def why_not_yet(notify: NotifySettings, status: DaemonStatus) -> str | None:
    """What would, or might, run the script as soon as it is in the config.

    smartd tells only of new logged errors and failed tests, so it may never have run it for old ones.
    """
    (script,) = channels(replace(notify, mail=(), urls=()))
    now = time.time()
    faults = [
        f"{concern.device}: {concern.text}"
        for concern in worth_sending(status)
        if script.parts(compose([Item("new", concern, None, now, 0)], "", now))
    ]
    if faults:
        return f"{script.name} would run at once, for a fault that is not accepted ({'; '.join(faults)})"
    disks = [d for d in status.snapshot.disks if d.id in notify.exec_disks or not notify.exec_disks]
    if unread := [disk.device for disk in disks if proof.is_unread(disk)]:
        return f"{script.name} might run for an old fault of {', '.join(unread)}, which has not been read yet"
    if (summary := outbox.read_summary()) and summary.outbox.waiting:
        return f"{script.name} might run for an earlier warning that is not yet delivered"
    return None
