"""What is wrong with a mounted filesystem."""

from diskguard.facts.catalogue import entry_for
from diskguard.facts.evidence import FilesystemFault
from diskguard.policy.judge.concern import Concern, Subject

_TOOLS = {"xfs": "xfs_repair", "btrfs": "btrfs check"}


def of_filesystem(fault: FilesystemFault) -> Concern:
    """A filesystem that has errors, has turned read-only or has shut down."""
    counted = f"{fault.errors:,} error{'s' if fault.errors > 1 else ''}"
    state = {
        "errors": f"has {'errors' if fault.type in _TOOLS else counted}",
        "read_only": "has turned read-only after an error",
        "shut_down": "has shut down",
    }[fault.state]
    code, tool = f"filesystem_{fault.state}", _TOOLS.get(fault.type, "e2fsck -f")
    advice = entry_for(code).advice.replace("NAME", fault.device)
    subject = Subject("volume", fault.id, fault.device, f"{fault.type} on {', '.join(fault.disks)}")
    return subject.has(
        code,
        f"the {fault.type} filesystem at {', '.join(fault.mounts)} {state}",
        fault.errors,
        advice=advice.replace("its own tool", f"`{tool} {fault.source}`"),
    )
