"""The manual's recipes for hiding a spin-up, taken from its text, on a mirror at /srv/backup."""

import re

from tests.support.tools import ROOT

SAMBA, UNIT = re.findall(r"```ini\n(.*?)```", (ROOT / "docs/spin-down.md").read_text(), re.DOTALL)
READ = "dd if=/srv/backup/file of=/dev/null bs=4k count=1 iflag=direct status=none"
_FORGET_FILE = "dd if=/srv/backup/file iflag=nocache count=0 status=none"


def mount_mirror(guest, drives):
    md = guest.mirror(*drives, size="32M")
    guest.run(f"""
        mkfs.ext4 -q -E lazy_itable_init=0,lazy_journal_init=0,nodiscard {md}
        mkdir -p /srv/backup; mount -o noatime {md} /srv/backup
        head -c 64K /dev/urandom >/srv/backup/file; ls -lR /srv/backup; sync; udevadm settle
    """)
    return md


def start_samba(guest):
    """The share `plain` has no recipe, and `waking` has."""
    share = "path = /srv/backup\nguest ok = yes\n"
    settings = "interfaces = lo\nbind interfaces only = yes\nmap to guest = bad user\nload printers = no\n"
    guest.write("/etc/samba/smb.conf", f"[global]\n{settings}[plain]\n{share}[waking]\n{share}{SAMBA}")
    guest.run("systemctl start smbd; smbclient -N //127.0.0.1/plain -c 'get file /dev/null'", timeout=400)


def samba_wait(guest, share, browsing):
    """The seconds that a client waits for a file which it opens `browsing` seconds after connecting."""
    stamp = "!date +%s.%N >>/run/stamps"
    steps = f"!sleep {browsing}\n{stamp}\nget file /dev/null\n{stamp}\n"
    guest.run(f"rm -f /run/stamps; {_FORGET_FILE}")
    guest.run(f"smbclient -N //127.0.0.1/{share}", stdin=steps, timeout=400)
    return _between_stamps(guest)


def backup_wait(guest, with_recipe, meanwhile="true"):
    """The seconds that a backup's unit, which does not run as root, waits for its first read."""
    stamp = "date +%s.%N >>/run/stamps"
    guest.write("/run/backup.sh", f"set -e; {stamp}; {READ}; {stamp}; {meanwhile}")
    unit = "[Service]\nType=oneshot\nUser=nobody\nExecStart=/bin/sh /run/backup.sh\n"
    guest.write("/run/systemd/system/backup.service", unit + UNIT * with_recipe)
    guest.run(
        ": >/run/stamps; chmod 666 /run/stamps; systemctl daemon-reload; systemctl start backup", timeout=400
    )
    return _between_stamps(guest)


def _between_stamps(guest):
    began, ended = map(float, guest.run("cat /run/stamps").split())
    return ended - began
