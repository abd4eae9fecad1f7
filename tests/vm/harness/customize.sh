#!/bin/sh
# Runs in the new root while the image is built.
set -eu

echo guest >/etc/hostname
echo '127.0.0.1 localhost guest' >/etc/hosts
echo '/dev/vda / ext4 defaults,noatime 0 0' >/etc/fstab
: >/etc/resolv.conf

cat >/etc/systemd/system/test-agent.service <<UNIT
[Service]
ExecStart=/usr/bin/python3 /usr/local/lib/agent.py
Environment=HOME=/root PIP_NO_INDEX=1 PIP_FIND_LINKS=/wheels PIP_DISABLE_PIP_VERSION_CHECK=1
WorkingDirectory=/root
IgnoreSIGPIPE=no
OOMPolicy=continue
[Install]
WantedBy=multi-user.target
UNIT
systemctl enable test-agent.service

# Nothing may touch the disks, or take the emulated processor, unless a test asks for it.
systemctl disable smartmontools.service prometheus-node-exporter.service hd-idle.service e2scrub_reap.service
for unit in postfix cron sysstat zfs-fuse iscsid open-iscsi lvm2-monitor blk-availability nvmf-autoconnect \
    nvmefc-boot-connections smbd nmbd samba-ad-dc; do
    systemctl disable $unit.service || true
done
find /etc/systemd/system -name '*.timer' -type l -delete
systemctl mask getty.target serial-getty@ttyS0.service systemd-tmpfiles-clean.timer

# For the tests that start postfix. Mail for root arrives in /var/mail/root.
postconf -e myhostname=guest.localdomain 'mydestination=guest, guest.localdomain, localhost' \
    inet_interfaces=loopback-only inet_protocols=ipv4 biff=no
newaliases

python3 -m venv /opt/diskguard
