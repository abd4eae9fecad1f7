#!/bin/sh
# Runs in the new root after customize.sh, on Debian 13 only.
set -eu

# Tests start what they need.
for unit in nginx smbd nmbd winbind samba-ad-dc zfs-share zfs-volume-wait iscsid; do
    systemctl disable $unit.service || true
done
# Debian 13 keeps /tmp in memory, of which the guest has little.
systemctl mask tmp.mount
