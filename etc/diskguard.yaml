# diskguard's settings. A line like "#key: value" shows a default: remove the
# "#" to change it. Then run
#
#   diskguard config check && sudo systemctl reload diskguard
#
# Write durations like 90s, 10m, 1h30m, 14d or 5y, shares like 4%, and hours
# like 22:00-06:00 or [09:00-12:00, 18:00-23:00], in local time.

# false is a dry run: diskguard decides and reports, but stops no disk, steers
# no reads and does not scrub. true lets it act.
control: false

# Which disks diskguard may stop, test and scrub. It watches every disk anyway.
#   mirrors  those of md RAID-1 mirrors
#   all      lone disks, other RAID levels, LVM, btrfs and ZFS too
#scope: mirrors

# The trade between saving and waiting for a disk to spin up. "diskguard replay"
# shows it for your own load. A cycles_per_day that you set wins over this.
#   responsive  6 spin-downs a day: few waits, sleep only in the longest gaps
#   balanced    12 a day: most of the saving
#   frugal      24 a day: the most saving, and the same as no preset
#preset: null

# Where warnings go, in a dry run too. "sudo diskguard notify test" tries them.
notify:
  # Mail through the local sendmail, if there is one. off means no mail.
  #mail: root

  # A program to run in place of sendmail, as with smartd's -M exec. It gets
  # smartd's arguments and SMARTD_* variables.
  #exec: []

  # To run it only when smartd would, list smartd's types, like [Health], and
  # perhaps the disks' ids. Mail is then sent as well.
  #exec_only: []
  #exec_disks: []

  # Any URLs that Apprise speaks, like ["ntfys://ntfy.example.org/disks"] or
  # ["jsons://example.org/hook"].
  #urls: []

  # URLs are secrets. They can go in a file that only root can read, one to a
  # line, with the heartbeat as "heartbeat: URL".
  #urls_file: null

  # This URL is fetched that often while all is well, so that a service
  # elsewhere can tell you when this machine falls silent.
  #heartbeat: null
  #heartbeat_interval: 5m

# Checksums of your files, which show silent damage and tell which copy is right.
seal:
  # The folders to seal, like [/srv/photos]. With none, sealing is off.
  #paths: []

  # Names or whole paths to leave out, like ["*.tmp", /srv/photos/cache].
  #exclude: []

  # Every sealed file is read again within this time.
  #max_age: 90d

  # The daemon seals a file once it has lain unchanged for this long.
  #settle: 1h


# ---- Disks: here for all, or in a section under arrays or disks ----

# Whether a disk may be put to sleep. SSDs never are.
#spin_down: true

# SAS disks also need this, and sg_start. Some fail I/O as they wake.
#sas_spin_down: false

# No policy stops a disk that has been idle for less.
#min_idle: 20s

# The idle time after which "policy: timeout" stops a disk.
#timeout: 10m

# Hours in which disks keep spinning. Sleeping ones are woken.
#stay_awake: []

# What a wait for a spin-up is worth to you, as energy, like 2kJ or 1Wh. It is
# added to the cost of each cycle, so only longer gaps are slept through.
#delay_cost: 0J

# The wear budget: spin-downs a day for each disk. Unused ones are saved up for
# three days at most. 0 means none.
#cycles_per_day: 24

# The data sheet's ratings. The budget is lowered so that SMART's counts stay
# inside both over the service life. A SAS disk's own ratings replace them.
#rated_start_stops: 50000
#rated_load_cycles: 600000
#service_life: 5y

# How to ask for the power state: smartctl, hdparm, or none for a disk or dock
# that the question wakes or that always answers "active".
#probe: smartctl

# How often a disk that is not known to spin is asked.
#probe_interval: 10m

# How often SMART is read, if the disk spins.
#smart_interval: 30m

# A sleeping disk is woken for a SMART reading when its last one is this old,
# within its budget. 0 is never.
#smart_max_age: 7d

# A disk whose SMART cannot be read keeps spinning, and so do its partners. Set
# this to false for a disk or dock that has none, to let them sleep.
#has_smart: true

# Warn from this temperature on, in degrees Celsius. null is 55 for a hard disk
# and 70 for an SSD.
#warn_temperature: null

self_tests:
  # How often each drive runs its short and its long self-test. 0 is never.
  #short: 7d
  #long: 90d

  # When a test may run. [] is any time. A long test that does not fit is done
  # in parts, where the drive allows that.
  #hours: []

# smartctl's -d, like usbjmicron or sat,12. null picks sat, scsi or nvme by how
# the disk is attached.
#smart_type: null

# The power figures behind break-even times and all energy estimates. default
# assumes a current 3.5-inch drive: 7W active, 5.5W idle, 0.8W in standby, and
# 300J and 12s for a cycle. ibm-36z15, ibm-73lzx and ibm-40gnx are the drives
# in Bellam (2009).
#profile: default

# Your drive's own figures, each in place of the profile's. cycle_energy is one
# spin-down and the spin-up after it.
#active_power: null
#idle_power: null
#standby_power: null
#cycle_energy: null
#spin_up_time: null

# What one disk manages when fully busy, in data and in requests a second.
# They give the utilization where there is no busy time to go by.
#throughput: 150MB/s
#iops: 150


# ---- Arrays: here for all, or in a section under arrays ----

# When to stop a disk.
#   adaptive  when its past idle gaps say that this one will pay
#   raree     after the break-even time, as far as the safe zone allows
#   capst     raree, with hysteresis on the utilization
#   timeout   after a fixed idle time
#policy: adaptive

# Send reads to one disk with md's write-mostly flag, so the other can sleep.
#steer_reads: true

# When I/O wakes one disk of a volume, start the others at once if they are
# likely to be needed, so that nobody waits for one spin-up after another.
#wake_together: true

# How long a disk serves the reads before its partner takes over. 0 is never.
#swap_interval: 30d

# The time over which utilization is measured.
#window: 1m

# The policy follows utilization only when it differs by the hysteresis from
# the mean of this many windows.
#history: 5
#hysteresis: 20%

# The safe zone is the utilization at which the modelled yearly failure rate is
# below this, or else near its lowest.
#safe_failure_rate: 2%

scrub:
  # Check the array for unreadable and differing sectors.
  #enabled: true

  # Every sector is to be checked at least this often.
  #max_age: 30d

  # When disks may be woken or kept spinning for a scrub. [] is any time.
  #hours: []

  # The scrub waits while a disk is this hot, in degrees Celsius.
  #max_temperature: 50

  # The most disk time that a scrub takes while others use the array.
  #max_share: 4%

  # How to choose the pace within that. reliability checks as much as
  # performability_floor allows, and performability maximizes that measure.
  # "diskguard scrub plan" shows the trade-off.
  #goal: reliability
  #performability_floor: 96%

  # The assumed mean time between latent errors.
  #error_interval: 30y


# ---- The daemon ----

# How often the kernel's counters are read, from 0.2s to 1m. It wakes nothing.
#poll_interval: 5s

# The time after which hdparm, smartctl or a wake-up counts as failed.
#command_time_limit: 45s

# Holds the wear budget, the scrub record and the undo journal.
#state_dir: /var/lib/diskguard

# A CSV file of failure rates by age and utilization, in place of the built-in
# assumption. Its header is age_months,afr_at_25,afr_at_50,afr_at_90.
#failure_table: null

# Trace which process wakes a disk, for "diskguard wakeups".
#trace_wakeups: true

# Turns estimated energy into money.
#price_per_kwh: 0.30
#currency: EUR

metrics:
  # Serve the web page at /, and /metrics for Prometheus. Both only read, and
  # have no authentication.
  #enabled: true
  #address: 127.0.0.1
  #port: 9863

  # On loopback the page answers only to localhost, and to these names, such as
  # that of a reverse proxy which passes its own Host header on.
  #allowed_hosts: []

  # Also write the metrics to this .prom file, for node_exporter.
  #textfile: null

# Commands to run on events, like [/usr/local/bin/notify, --urgent]. There is no
# shell, and the facts are in DISKGUARD_* variables.
hooks:
  #spin_down: []
  #wake: []
  #mismatch: []
  #health_change: []

  # A hook is killed after this long.
  #time_limit: 30s


# ---- Exceptions. These are examples, not defaults ----

# By name (md0), path (/dev/md/backup) or UUID.
arrays:
  #/dev/md/backup:
  #  stay_awake: 01:00-03:00
  #  scrub:
  #    max_age: 14d

# By serial, WWN or /dev/disk/by-id path. A name like sda works, but can change
# at boot. A disk's section wins over its array's.
disks:
  #WD-EXAMPLE0001:
  #  probe: none
  #  cycles_per_day: 6
  #  idle_power: 3.4W
  #  standby_power: 0.4W
