PATH=$PATH:/usr/sbin:/sbin
export LC_ALL=C DEBIAN_FRONTEND=noninteractive

stop() {
    printf 'Stopped: %s\n' "$*" >&2
    exit 1
}

step() {
    udevadm settle
    printf '== %s\n' "$1"
}

expect_tools() {
    [ "$(id -u)" = 0 ] || stop "run this as root."
    for tool; do command -v "$tool" >/dev/null || stop "$tool is not installed."; done
    exec 9>/run/diskguard-replace.lock
    flock -n 9 || stop "another replacement script is running."
}

# The kernel's name for a device, or nothing if it is gone.
name_of() { if [ -b "$1" ]; then basename "$(realpath "$1")"; fi; }

probe() { blkid -p -o value -s "$2" "$1" 2>/dev/null || true; }
holds() { [ "$(probe "$1" TYPE)" = "$2" ]; }
has_table() { [ "$(probe "$1" PTUUID)" = "$2" ]; }
is_swapping() { [ -b "$1" ] && grep -q "^/dev/$(name_of "$1") " /proc/swaps; }

# DISK BYTES SECTOR_SIZE
expect_disk() {
    [ -b "$1" ] || stop "$1 is not attached."
    [ "$(blockdev --getsize64 "$1") $(blockdev --getss "$1")" = "$2 $3" ] ||
        stop "$1 is not the disk that this script was made for."
}

expect_unused() {
    [ -b "$1" ] || stop "$1 is not there."
    [ "$(lsblk -nro MOUNTPOINT "$1" | wc -c)" = 1 ] || stop "$1 is in use, or has partitions."
}

# Nothing is written to a device before it has passed this. An empty partition table may be there.
expect_blank() {
    expect_unused "$1"
    found=$(wipefs --no-act --noheadings --output TYPE "$1") || stop "$1 cannot be read."
    for kind in $found; do
        case $kind in
        gpt | PMBR | dos) [ -z "$(partx -gs "$1" 2>/dev/null)" ] || stop "$1 has partitions." ;;
        *) stop "$1 holds data ($kind)." ;;
        esac
    done
}

# DISK NUMBER...
await_partitions() {
    disk=$1
    shift
    for number; do
        udevadm settle
        [ -b "$disk-part$number" ] || { partx -u "$disk" && udevadm settle; }
        [ -b "$disk-part$number" ] || stop "$disk-part$number did not appear."
    done
}

#: md
md() { cat "/sys/class/block/$(name_of "$1")/md/$2" 2>/dev/null || true; }
state_of() { md "$1" "dev-$(name_of "$2")/state"; }
is_member() { [ -n "$(state_of "$1" "$2")" ]; }
is_writable() { [ "$(md "$1" array_state)" != read-auto ]; }
has_slot() { md "$1" "dev-$(name_of "$2")/slot" | grep -q '^[0-9]'; }
has_failed() { state_of "$1" "$2" | grep -q faulty; }
serves() { state_of "$1" "$2" | grep -q in_sync && ! has_failed "$1" "$2"; }

has_all_its_devices() {
    for member in "/sys/class/block/$(name_of "$1")"/md/dev-*; do
        [ -e "$member/block/dev" ] || return 1
    done
}

# ARRAY LEVEL MEMBERS MOST_LOST OLD. The old disk itself may have failed since.
expect_array() {
    [ -b "$1" ] || stop "$1 is not running."
    [ "$(md "$1" level) $(md "$1" raid_disks)" = "$2 $3" ] || stop "$1 has changed its shape."
    case $(md "$1" array_state) in inactive | readonly | broken) stop "$1 is not writable." ;; esac
    case $(md "$1" sync_action) in frozen | reshape) stop "$1 is frozen, or being reshaped." ;; esac
    [ "$(md "$1" sync_max)" = max ] || stop "$1 has sync_max set, so a copy would halt."
    lost=$(md "$1" degraded)
    serves "$1" "$5" || [ "$4" != 0 ] || lost=$((lost - 1))
    [ "$lost" -le "$4" ] || stop "$1 has lost another member. Ask diskguard replace again."
}

# ARRAY OLD NEW. What an interrupted copy to NEW left there is erased, but never a whole copy.
expect_room() {
    ! has_failed "$1" "$3" || stop "md has failed $3. See the kernel's log."
    ! is_member "$1" "$3" || return 0
    ! serves "$1" "$2" || [ "$(md "$1" degraded)" = 0 ] ||
        stop "$1 has lost another member. Ask diskguard replace again."
    if holds "$3" linux_raid_member; then
        mdadm --examine --export "$3" | grep -qxF "MD_UUID=${1##*md-uuid-}" || stop "$3 is of another array."
        mdadm --examine "$3" | grep -Eq '^ *(Recovery Offset :|Device Role : (spare|Replacement))' ||
            stop "$3 holds a whole, older copy of $1."
        mdadm --zero-superblock "$3"
    elif [ "$(name_of "$3")" != "$(name_of "${3%-part[0-9]*}")" ] || [ -z "$(probe "$3" PTTYPE)" ]; then
        expect_blank "$3"
    else
        expect_blank "$3"
        wipefs -q --all "$3" # an empty GPT, which firmware would "repair" over md's superblock
    fi
    udevadm settle
}

# ARRAY OLD NEW. True if the copy has begun, or has no need of OLD. md takes the order only while idle.
needs_no_order() {
    told=
    while serves "$1" "$2" && ! has_slot "$1" "$3"; do
        [ "$(md "$1" sync_action)" != idle ] || return 1
        [ -n "$told" ] || echo "Waiting for md's $(md "$1" sync_action) of $(name_of "$1") to end."
        told=yes
        sleep 1
    done
}

# ARRAY OLD NEW 1_IF_NEW_MUST_SERVE
await_copy() {
    idle=0 seconds=0
    until serves "$1" "$3" && ! state_of "$1" "$3" | grep -q replacement; do
        case $(state_of "$1" "$3") in "" | *faulty*) stop "md has failed $3. See the kernel's log." ;; esac
        if ! serves "$1" "$2" && ! has_slot "$1" "$3" && [ "$(md "$1" degraded)" = 0 ]; then
            [ "$4" = 0 ] || stop "$3 is only a spare in $1. Ask diskguard replace again."
            return 0
        fi
        if [ "$(md "$1" sync_action)" = idle ]; then idle=$((idle + 1)); else idle=0; fi
        [ "$idle" -lt 60 ] || stop "md is not copying to $3. Keep the old disk in, and see the kernel's log."
        [ $((seconds % 60)) != 10 ] || grep -A3 "^$(name_of "$1") " /proc/mdstat | grep recovery || true
        seconds=$((seconds + 1))
        sleep 1
    done
    ! serves "$1" "$2" || stop "$3 took another member's place, and $1 still needs $2."
    [ -z "$(md "$1" "dev-$(name_of "$3")/bad_blocks")" ] ||
        echo "Warning: some sectors of $1 could not be copied. Keep the old disk, and run diskguard doctor."
}

# ARRAY OLD. True if OLD is no member. Otherwise it waits until md can let go of it.
is_released() {
    is_member "$1" "$2" || return 0
    ! serves "$1" "$2" || stop "$1 still needs $2."
    for _ in 1 2 3 4 5 6 7 8 9 10; do has_slot "$1" "$2" && sleep 1; done
    return 1
}

# ARRAY OLD. Without a free bay, OLD may go only if every other member works.
expect_dispensable() {
    ! serves "$1" "$2" || [ "$(md "$1" degraded) $(md "$1" resync_start)" = "0 none" ] ||
        stop "$1 cannot do without $2."
}

#: system
fstab_has() { grep -qxF -- "$1" /etc/fstab; }

expect_in_fstab() {
    fstab_has "$1" || stop "/etc/fstab has changed. Ask diskguard replace again."
    sync /etc/fstab /etc
    [ ! -d /run/systemd/system ] || systemctl daemon-reload
}

is_filled() { holds "$1" vfat && [ "$(probe "$1" UUID)" != D15C-0000 ]; }

expect_unfinished() {
    for folder in /run/diskguard-efi/new /run/diskguard-efi/source; do
        ! mountpoint -q $folder || umount $folder
    done
    if [ "$(probe "$1" UUID)" = D15C-0000 ]; then expect_unused "$1"; else expect_blank "$1"; fi
}

is_mounted() { findmnt -nro SOURCE --mountpoint "$2" | grep -qx "/dev/$(name_of "$1")"; }
unmount_unless() { is_mounted "$1" "$2" || ! findmnt --mountpoint "$2" >/dev/null || umount "$2"; }

has_boot_entry() {
    id=$(probe "$1" PART_ENTRY_UUID)
    [ -n "$id" ] && efibootmgr -v | grep -Eqi "HD\([0-9]+,(GPT,$id|MBR,0x0*$(echo "${id%-*}" | sed 's/^0*//')),"
}

# PACKAGE OLD NEW. Debian and Ubuntu keep a list of the disks on which to update GRUB.
tell_debconf() {
    command -v debconf-communicate >/dev/null || return 0
    listed=$(echo "GET $1/install_devices" | debconf-communicate) || return 0
    kept=
    for device in $(echo "${listed#0}" | tr , ' '); do
        case $(name_of "$device") in "" | "$(name_of "$2")" | "$(name_of "$3")") ;; *) kept="$kept$device, " ;; esac
    done
    printf 'SET %s/install_devices %s\n' "$1" "$kept$3" | debconf-communicate >/dev/null
}

#: pools
is_in_btrfs() { [ -b "$2" ] && [ -e "/sys/fs/btrfs/$1/devices/$(name_of "$2")" ]; }
is_in_zpool() { [ "$(probe "$2" UUID)" = "$1" ] || [ "$(probe "$2-part1" UUID)" = "$1" ]; }

# UUID OLD
await_btrfs() {
    while [ -e "/sys/fs/btrfs/$1/devinfo/0" ]; do sleep 1; done
    ! is_in_btrfs "$1" "$2" || stop "btrfs still uses $2. See btrfs replace status."
}

await_zpool() {
    while zpool status "$1" | grep -q 'resilver in progress'; do sleep 5; done
    for _ in 1 2 3 4 5 6 7 8 9 10; do zpool status "$1" | grep -q replacing && sleep 3; done
    status=$(zpool status "$1")
    case $status in *replacing*) stop "zfs has not finished the replacement: $status" ;; esac
}
