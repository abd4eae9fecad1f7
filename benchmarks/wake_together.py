"""How long a user waits for sleeping disks, under diskguard and under hd-idle in the same guest.

The drives take 10 s to spin up. diskguard polls at its default pace, and the requests come at random moments.
"""

import random
import time
from collections.abc import Sequence

from tests.vm.harness.disks import Array
from tests.vm.harness.drives import Drive
from tests.vm.harness.guest import Guest
from tests.vm.harness.launch import running_guest

SPIN_UP = 10
IDLE_SECONDS = 20
POLL_SECONDS = 5
HD_IDLE_ROUNDS, DISKGUARD_ROUNDS = 1, 6


def wait_for(guest: Guest, script: str) -> float:
    """In seconds, by the guest's clock."""
    began, ended = guest.run(f"echo $EPOCHREALTIME; {script}; echo $EPOCHREALTIME").split()
    return float(ended) - float(began)


def measure(guest: Guest, drives: Sequence[Drive], script: str, rng: random.Random) -> float:
    """The script's wait, once these drives sleep."""
    guest.wait_until(lambda: all(drive.asleep for drive in drives), timeout=600)
    time.sleep(2 * POLL_SECONDS + rng.uniform(0, POLL_SECONDS))
    return wait_for(guest, script)


def rounds(guest: Guest, raid5: Array, mirror: Array, count: int) -> list[tuple[float, float]]:
    """The waits on the RAID-5 and on the mirror."""
    rng = random.Random(1)
    # One request after another, each to the next disk, as when a large file is read with no readahead.
    across = f"dd if={raid5} of=/dev/null bs=512k count=4 iflag=direct"
    # Through a node of its own, or udev would read the array once the writer had closed it.
    edit = f"dd if={mirror} of=/dev/null bs=4k count=1 iflag=direct"
    edit += "; dd if=/dev/zero of=/dev/unwatched bs=4k count=1 oflag=direct"
    return [
        (measure(guest, guest.drives[:4], across, rng), measure(guest, guest.drives[4:], edit, rng))
        for _ in range(count)
    ]


def main() -> None:
    with running_guest() as guest:
        guest.keep_only()
        drives = guest.add_drives(6, spin_up=SPIN_UP)
        raid5 = guest.mirror(*drives[:4], level=5, bitmap="none")
        mirror = guest.mirror(*drives[4:], name="md1", bitmap="none")
        guest.run("mknod /dev/unwatched b 9 1")

        # Not as a unit: it forks twice, and systemd may take the middle process for the daemon.
        guest.run(f"hd-idle -i {IDLE_SECONDS}; sleep 2; pidof hd-idle")
        waits = {"hd-idle": rounds(guest, raid5, mirror, HD_IDLE_ROUNDS)}
        guest.run("pkill -x hd-idle")
        guest.run("".join(f"dd if={drive} of=/dev/null count=1 iflag=direct & " for drive in drives) + "wait")
        guest.service.start(
            control=True, scope="all", policy="timeout", timeout=f"{IDLE_SECONDS}s", scrub={"enabled": False}
        )
        waits["diskguard"] = rounds(guest, raid5, mirror, DISKGUARD_ROUNDS)

    print(f"Linux {guest.kernel}, {SPIN_UP} s to spin up. Seconds waited, round by round:")
    for column, title in enumerate(
        ("A cold read across a four-disk RAID-5", "A mirror's cold read, then a write")
    ):
        print(title)
        for name, figures in waits.items():
            print(f"  {name:10}" + "".join(f"{figure[column]:6.1f}" for figure in figures))
    worst = max(across for across, _ in waits["diskguard"]) / SPIN_UP
    print(f"diskguard's longest wait on the RAID-5: {worst:.2f} spin-ups")


if __name__ == "__main__":
    main()
