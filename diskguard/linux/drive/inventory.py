"""Lists the disks and tells them apart, from udev's database and what sysfs has cached."""

import re
from collections import Counter
from collections.abc import Collection, Iterable
from pathlib import Path

from msgspec.structs import replace

from diskguard.facts.topology import Disk, Transport
from diskguard.linux import sysfs
from diskguard.linux.volumes.devices import Device, Devices

# Memory, files, optical and floppy drives, raw flash, layers over other devices, and eMMC's boot areas.
_NOT_A_DISK = re.compile(
    r"(loop|z?ram|sr|fd|mtdblock|ubiblock|zd|dm-|bcache|drbd|nullb)\d|md|mmcblk\d+(boot|rpmb|gp)"
)
_VIRTUAL_NAME = re.compile(r"x?vd[a-z]|(loop|z?ram|zd|nbd|rbd|ublkb)\d|cciss|dasd")
# Matched against "VENDOR MODEL". QEMU's ATA and NVMe drives answer SMART, and so are not among these.
_VIRTUAL_PRODUCT = re.compile(
    r"virtual|vmware|vbox|vdisk|^(qemu|xen|bhyve|msft) "  # hypervisors
    r"|^(google|linode|do|hc|scw|alibaba) |amazon e|nvme_card|blockvolume|nvme (direct|accelerator)"  # clouds
    r"|^(lio-org|iet|scst\w*|truenas|freenas|pure|3pardata|dgc) |iscsi|\blun\b"  # storage servers
    r"|logical ?vol|\bperc\b|dellboss|serveraid|megaraid|\bmr\d{4}|\bsmc\d{4}"  # RAID cards
    r"|^(lsi|avago|broadcom|adaptec|areca|amcc|3ware) |^asr-?\d",
    re.IGNORECASE,
)
# What bridges report when their maker set nothing.
_PLACEHOLDER_SERIAL = re.compile(r"(.)\1*|0*\d?|0*123456789\w*", re.IGNORECASE)


def disks(devices: Devices, in_arrays: Collection[str]) -> tuple[Disk, ...]:
    """Every disk, and whatever else an array lies on. `in_arrays` are kernel names."""
    found = [_disk(device) for name, device in devices.items() if name in in_arrays or _is_disk(device)]
    return _identify(found, in_arrays)


def links(device: Device) -> tuple[str, ...]:
    """Its other names in /dev."""
    return tuple(sorted(device.properties.get("DEVLINKS", "").split()))


def _is_disk(device: Device) -> bool:
    folder = sysfs.block(device.name)
    if device.lower or _NOT_A_DISK.match(device.name):
        return False
    if sysfs.read(folder / "hidden") == "1":  # one path to an NVMe namespace
        return False
    if device.size_bytes:
        return True
    # A failing disk can report no capacity, but so does an empty card reader or dock.
    return _transport(device) in ("sata", "sas") and sysfs.read(folder / "removable") != "1"


def _disk(device: Device) -> Disk:
    """Its `id` is the model and serial, for `_identify` to judge."""
    folder, properties, transport = sysfs.block(device.name), device.properties, _transport(device)
    model = sysfs.read(folder / "device" / "model")
    product = f"{sysfs.read(folder / 'device' / 'vendor')} {model}"
    if transport == "nvme":
        product = f"NVMe {model}"  # its `vendor`, if any, is a number
    return Disk(
        id=properties.get("ID_SERIAL", ""),
        name=device.name,
        rotational=sysfs.read(folder / "queue" / "rotational") != "0",
        transport=transport,
        model=properties.get("ID_MODEL", "").replace("_", " ") or model,
        serial=properties.get("ID_SERIAL_SHORT", ""),
        wwn=_wwn(device),
        partitions=tuple(
            part
            for part in sysfs.names_in(folder)
            if part.startswith(device.name) and (folder / part / "partition").exists()
        ),
        links=links(device),
        virtual=bool(
            _VIRTUAL_NAME.match(device.name) or (transport != "usb" and _is_made_up(product, folder))
        ),
        size_bytes=device.size_bytes,
        place=_place(device),
    )


def _is_made_up(product: str, folder: Path) -> bool:
    if _VIRTUAL_PRODUCT.search(product):
        return True
    # Whatever its brand, a MegaRAID card puts its logical volumes on the channels from 2 up.
    address = re.fullmatch(r"(\d+):(\d+):\d+:\d+", (folder / "device").resolve().name)
    if not address or int(address[2]) < 2:
        return False
    host = folder.parents[1] / "scsi_host" / f"host{address[1]}"
    return sysfs.read(host / "proc_name") == "megaraid_sas"


def _wwn(device: Device) -> str:
    folder = sysfs.block(device.name)
    wwn = device.properties.get("ID_WWN_WITH_EXTENSION") or device.properties.get("ID_WWN") or ""
    if not wwn and (wwid := sysfs.read(folder / "device" / "wwid")).startswith("naa."):
        wwn = f"0x{wwid[4:]}"
    wwn = wwn or sysfs.read(folder / "wwid")  # an NVMe namespace's
    return wwn if re.sub(r"^(0x5*|eui\.|uuid\.)", "", wwn).strip("0-") else ""  # some bridges give all zeros


def _transport(device: Device) -> Transport:
    folder = sysfs.block(device.name)
    if device.name.startswith("nvme"):
        return "nvme"
    if not device.name.startswith("sd"):
        return "other"
    if any(re.fullmatch(r"usb\d+", part) for part in folder.resolve().parts):
        return "usb"
    # A SATA disk behind a SAS controller still gives ATA as its vendor.
    is_ata = device.properties.get("ID_BUS") == "ata" or sysfs.read(folder / "device" / "vendor") == "ATA"
    return "sata" if is_ata else "sas"


def _place(device: Device) -> str:
    """The disk's slot in its enclosure, or else its port.

    Only the link's name is read, since a slot's attributes send commands to the enclosure.
    """
    folder = sysfs.block(device.name) / "device"
    for entry in sysfs.names_in(folder):
        if entry.startswith("enclosure_device:"):
            slot = entry.partition(":")[2].strip()
            enclosure = (folder / entry).resolve().parent.name
            return f"enclosure {enclosure}, {'slot ' if slot.isdigit() else ''}{slot}"
    return device.properties.get("ID_PATH", "")


def _identify(found: list[Disk], in_arrays: Collection[str]) -> tuple[Disk, ...]:
    """Gives each disk its id: its WWN, or else model and serial. Some docks give every bay the same."""
    uses, uses_in_arrays = _uses(found), _uses(disk for disk in found if disk.name in in_arrays)
    bridges = Counter(disk.serial for disk in found if _names_a_bay(disk))
    identified = []
    for disk in found:
        only_a_bay = _names_a_bay(disk) and (
            bridges[disk.serial] > 1 or _PLACEHOLDER_SERIAL.fullmatch(disk.serial)
        )
        own = [key for key in (disk.wwn, "" if only_a_bay else disk.id) if key and uses[key] == 1]
        # The journal knows a member by its id, which no disk outside the arrays may therefore change.
        kept = [k for k in (disk.wwn, disk.id) if k and disk.name in in_arrays and uses_in_arrays[k] == 1]
        key = next(iter(kept + own), disk.name)
        identified.append(replace(disk, id=key, identified=key in own))
    return tuple(identified)


def _uses(found: Iterable[Disk]) -> Counter[str]:
    return Counter(key for disk in found for key in {disk.wwn, disk.id})


def _names_a_bay(disk: Disk) -> bool:
    """Where a USB bridge hides the disk's serial, udev takes the bridge's and adds the bay, as in -0:1."""
    return bool(re.search(r"-\d+:\d+$", disk.id))
