"""The kernel's side of a fault on the stand-in machine: its log, its counts and its mount table."""

from diskguard.outputs.concerns import of_storage
from tests.support.fake_md import put


def failed(disk, sector, status="critical medium", operation="0x0:(READ)"):
    return f"{status} error, dev {disk}, sector {sector} op {operation} flags 0x0 phys_seg 1 prio class 2"


def sensed(disk, key, detail):
    """The lines that SCSI logs before a failed request."""
    prefix = f"sd 0:0:0:0: [{disk}] tag#3"
    return (
        f"{prefix} FAILED Result: hostbyte=DID_OK driverbyte=DRIVER_OK cmd_age=2s",
        f"{prefix} Sense Key : {key} [current] ",
        f"{prefix} Add. Sense: {detail}",
        f"{prefix} CDB: Read(10) 28 00 00 00 08 00 00 00 08 00",
    )


def ata_episode(port, command, cause, queued=1):
    """libata's handling of an error, down to the reset."""
    result = f"res 40/00:00:00:00:00/00:00:00:00:00/00 Emask 0x4 ({cause})"
    failure = f"ata{port}.00: cmd {command}/08:00:00:08:00/00:00:00:00:00/40 tag 0\\x0a         {result}"
    return (
        f"ata{port}.00: exception Emask 0x0 SAct 0x1 SErr 0x0 action 0x6 frozen",
        *[failure] * queued,
        f"ata{port}: hard resetting link",
        f"ata{port}: hard resetting link",
        f"ata{port}: EH complete",
    )


class Kernel:
    def __init__(self, machine):
        self.machine, self._boots = machine, 0
        self.boot()

    def boot(self):
        self._boots, self._sequence = self._boots + 1, 0
        put(self.machine.proc / "sys/kernel/random/boot_id", f"boot-{self._boots}")
        self.lose_log()

    def lose_log(self):
        """As when newer lines have filled its buffer."""
        (self.machine.root / "dev/kmsg").write_text("")

    def says(self, *lines, priority=3):
        with (self.machine.root / "dev/kmsg").open("a") as log:
            for line in lines:
                self._sequence += 1
                log.write(f"{priority},{self._sequence},1000,-;{line}\n SUBSYSTEM=scsi\n")

    def plug_into_ata_port(self, disk, port):
        link = self.machine.sys / "class/block" / disk
        home = self.machine.sys / f"devices/pci0/ata{port}/host{port}/target{port}:0:0/{port}:0:0:0/block"
        home.mkdir(parents=True)
        link.resolve().rename(home / disk)
        link.unlink()
        link.symlink_to(home / disk)

    def mount(self, device, point, kind="ext4", own="rw", shared="rw"):
        """Replaces what was mounted there. `own` are the mount's options, `shared` the filesystem's."""
        self.unmount(point)
        number = list(self.machine.counters).index(device)
        self.machine.mounts.append(f"90 1 8:{number} / {point} {own} - {kind} /dev/{device} {shared}")
        put(self.machine.proc / "self/mountinfo", "\n".join(self.machine.mounts))

    def unmount(self, point):
        self.machine.mounts[:] = [line for line in self.machine.mounts if line.split()[4] != point]
        put(self.machine.proc / "self/mountinfo", "\n".join(self.machine.mounts))

    def serve(self, disk, requests, each_ms, queue=1, writing=False):
        """Requests that each wait this long, with so many in the queue at once."""
        counters, first = self.machine.counters[disk], 4 * writing
        counters[first] += requests
        counters[first + 2] += 8 * requests
        counters[first + 3] += round(requests * each_ms)
        self.machine.count(disk, busy_ms=round(requests * each_ms / queue))


def warnings(stepped):
    """What the judge finds and nobody has accepted, by device and code."""
    found = of_storage(stepped.snapshot, not stepped.session.config.control, 0)
    return {(each.device, each.code): each for each in found if not each.accepted}
