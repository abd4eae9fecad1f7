"""The wait for the first read of a sleeping mirror, with and without the manual's recipes.

The drives take 10 s to spin up. The Samba client opens a file 15 s after it connects.
"""

from functools import partial

from tests.vm import recipes
from tests.vm.harness.launch import running_guest

SPIN_UP, BROWSING, ROUNDS = 10, 15, 2


def main() -> None:
    with running_guest() as guest:
        guest.keep_only()
        recipes.mount_mirror(guest, guest.add_drives(2, spin_up=SPIN_UP))
        guest.service.start(control=True, scrub={"enabled": False}, self_tests={"short": 0, "long": 0})
        recipes.start_samba(guest)
        print(f"Linux {guest.kernel}, {SPIN_UP} s to spin up. Seconds waited, round by round:")
        for title, first_read in {
            "Samba": partial(recipes.samba_wait, guest, "plain", BROWSING),
            "Samba, with the recipe": partial(recipes.samba_wait, guest, "waking", BROWSING),
            "A backup": partial(recipes.backup_wait, guest, False),
            "A backup, with the recipe": partial(recipes.backup_wait, guest, True),
        }.items():
            waits = []
            for _ in range(ROUNDS):
                guest.run("diskguard sleep md0")
                waits.append(first_read())
            print(f"  {title:26}" + "".join(f"{wait:6.1f}" for wait in waits))


if __name__ == "__main__":
    main()
