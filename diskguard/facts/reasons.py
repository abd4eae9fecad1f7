"""Every reason code, with what it means and what would change it. The codes are stable."""

from enum import StrEnum
from typing import NamedTuple, Self

_LEFT_ALONE = "it is managed again once the array is whole and in sync"


class Reason(NamedTuple):
    """A code in words."""

    meaning: str
    remedy: str = ""


class Why(StrEnum):
    """Why something is done, refused or as it is."""

    words: Reason

    def __new__(cls, code: str, meaning: str = "", remedy: str = "") -> Self:
        member = str.__new__(cls, code)
        member._value_, member.words = code, Reason(meaning, remedy)
        return member

    # Why a disk or array is as it is
    ASLEEP = "asleep", "asleep", "the next I/O that needs it wakes it"
    ALL_QUIET = "all_quiet", "all I/O is quiet"
    STANDBY_UNCONFIRMED = (
        "standby_unconfirmed",
        "told to stop, but it did not confirm that",
        "if it does stop, as behind some docks, set probe: none",
    )
    IN_USE = "in_use", "in use", "`diskguard wakeups` shows by whom"
    SETTLING = "settling", "md is still writing its metadata"
    MIN_IDLE = "min_idle", "not yet idle for min_idle"
    SHORT_GAP_EXPECTED = "short_gap_expected", "gaps like this one have been too short to pay"
    TIMER_RUNNING = "timer_running", "its timer has not run out"
    AWAITING_STEERING = "awaiting_steering", "reads have yet to be steered off the backup"
    ABOVE_ZONE = "above_zone", "load is above the safe zone", "the disks share reads until it falls"
    IN_ZONE = "in_zone", "load is inside the safe zone", "it may sleep once load falls under it"
    WRITES_TOO_FREQUENT = (
        "writes_too_frequent",
        "no pause in writes has been long enough for the backup to sleep",
    )
    NO_DISK_MAY_SLEEP = "no_disk_may_sleep", "no backup may sleep, so reads are not steered"
    STEERING_OFF = "steering_off", "steer_reads is off"
    OPERATOR_FLAG = "operator_flag", "your own write-mostly flag steers the reads"

    # Why the safety gate refuses
    SOLID_STATE = "solid_state", "solid state, so there is nothing to spin down"
    SPIN_DOWN_OFF = "spin_down_off", "spin-down is off", "see spin_down and cycles_per_day in the config"
    SAS_NOT_ENABLED = (
        "sas_not_enabled",
        "a SAS disk, and some fail I/O as they wake",
        "set sas_spin_down: true to try it",
    )
    CANNOT_CONTROL = "cannot_control", "neither SATA, USB nor SAS, so it cannot be stopped"
    NO_IDENTITY = "no_identity", "it has no unique WWN or serial to keep its wear budget under"
    WAKE_ERRORS = (
        "wake_errors",
        "I/O errors followed a wake-up",
        "check cable, power and controller, then run `diskguard rearm DISK`",
    )
    NEAR_RATING = (
        "near_rating",
        "near its rated number of cycles",
        "raise the rating only if its data sheet says so",
    )
    BUDGET_SPENT = "budget_spent", "its wear budget is spent", "cycles_per_day sets how fast it refills"
    BUDGET_UNSAVED = (
        "budget_unsaved",
        "its budget has yet to be saved",
        "state_dir must be writable, and its disks spin",
    )
    AWAKE_HOURS = "awake_hours", "inside the stay_awake hours", "it may sleep when they end"
    SCRUBBING = "scrubbing", "a scrub keeps it spinning", "`diskguard scrub pause` stops that"
    SEALING = "sealing", "files are being read for their seals", "`diskguard seal status` follows that"
    FOREIGN_CHECK = "foreign_check", "someone else's check is running", "it may sleep when that ends"
    ANOTHER_ARRAYS_TURN = "another_arrays_turn", "an array on the same disks is being checked"
    CHECK_INTERRUPTED = "check_interrupted", "the last slice could not start, or was ended by something else"
    SYNC_MAX_SET = (
        "sync_max_set",
        "sync_max was left set, and a check would hang there",
        "`diskguard doctor` has the fix",
    )
    CHANGED = "changed", "the array changed just before the action"
    WOULD_WAKE = "would_wake", "diskguard's own files are on a sleeping disk"
    SELF_TEST = "self_test", "a SMART self-test is running", "it may sleep when that ends"
    SELF_TEST_UNKNOWN = (
        "self_test_unknown",
        "a running self-test cannot be ruled out",
        "run `diskguard doctor`",
    )
    BACKING_OFF = "backing_off", "it failed to stop or to stay down", "`diskguard doctor` looks for the cause"
    JUST_WOKEN = "just_woken", "diskguard has just woken it"
    WOKEN_BY_HAND = "woken_by_hand", "`diskguard wake` or `hold` has just started it"
    HELD = "held", "`diskguard hold` keeps it spinning", "`diskguard status` names the holder"
    COMMAND_FAILED = "command_failed", "the command to the disk failed", "`diskguard status` has the error"
    POWER_UNKNOWN = "power_unknown", "its power state is unknown", "its next I/O settles that"
    AWAITING_SMART = "awaiting_smart", "SMART has yet to be read"
    COMMAND_RUNNING = "command_running", "a command has yet to finish"
    PROBE_UNRELIABLE = "probe_unreliable", "its answer to a power check cannot be trusted"
    DISK_ASLEEP = "disk_asleep", "it would wake a disk"
    LAST_READER = "last_reader", "no other member would serve reads"
    DISK_FAILING = (
        "disk_failing",
        "SMART says that it, or a disk that shares its volume, is failing",
        "replace the one that `status` calls failing",
    )
    HEALTH_UNKNOWN = (
        "health_unknown",
        "its health, or that of a disk that shares its volume, cannot be read",
        "try smart_type, or set has_smart: false for a disk that has no SMART",
    )
    OUT_OF_SCOPE = "out_of_scope", "only watched, as it is outside any mirror", "scope: all takes it in"
    QUALIFYING = "qualifying", "a command such as `qualify`, `heal` or `seal verify` is using these disks"
    VIRTUAL = "virtual", "a virtual disk, so there is nothing to spin down"
    PARTNER_AWAKE = "partner_awake", "it sleeps only with the rest of its volume, and one of them may not"
    NO_REDUNDANCY = "no_redundancy", "the array holds only one copy, so there is nothing to compare"
    ARRAY_DEGRADED = "array_degraded", "an array on these disks is degraded", _LEFT_ALONE
    ARRAY_REBUILDING = "array_rebuilding", "an array on these disks is rebuilding", _LEFT_ALONE
    ARRAY_SYNCING = "array_syncing", "an array on these disks is resyncing, reshaping or frozen", _LEFT_ALONE
    ARRAY_INACTIVE = "array_inactive", "an array on these disks is not running", _LEFT_ALONE
    ARRAY_READ_ONLY = (
        "array_read_only",
        "the array is read-only",
        "its first write or `mdadm --readwrite` changes that",
    )
    NOT_A_MIRROR = (
        "not_a_mirror",
        "a disk also serves an array that is not a native md RAID-1",
        "scope: all takes in the other levels",
    )
    UNKNOWN_MEMBER = "unknown_member", "the disk beneath a member cannot be found"
    EXTERNAL_METADATA = (
        "external_metadata",
        "the array's metadata is IMSM or DDF, which mdmon manages",
        "diskguard only watches it",
    )
    NOT_UNDERSTOOD = (
        "not_understood",
        "diskguard does not understand what lies on it",
        "it is watched and left spinning",
    )
    VOLUME_DEGRADED = (
        "volume_degraded",
        "a volume on these disks is degraded or has lost a device",
        "it may sleep once the volume is whole",
    )
    VOLUME_ERRORS = (
        "volume_errors",
        "a volume on these disks has counted errors",
        "clear the counts with the volume's own tool once you know the cause",
    )
    VOLUME_BUSY = (
        "volume_busy",
        "a scrub, balance or resilver of the volume's own is running",
        "it may sleep when that ends",
    )
    VOLUME_UNKNOWN = (
        "volume_unknown",
        "the health of a volume on these disks cannot be read",
        "`diskguard doctor` says why",
    )
    CHECK_UNSAFE = (
        "check_unsafe",
        "on this kernel, ending a check can hang an array of this level",
        "leave it to mdcheck, or upgrade the kernel",
    )
    SMART_UNSUPPORTED = (
        "smart_unsupported",
        "its enclosure or controller does not pass SMART on",
        "try smart_type, or set has_smart: false",
    )
    NO_SMART = "no_smart", "it has no SMART to read"

    # Why an action is taken
    LONG_GAP_EXPECTED = "long_gap_expected", "gaps like this one have been long enough to pay"
    PAST_BREAK_EVEN = "past_break_even", "idle for longer than break-even"
    TIMEOUT = "timeout", "idle for the configured timeout"
    BACKUP_CAN_SLEEP = "backup_can_sleep", "reads go to the primary, so that the backup can sleep"
    SSD_SERVES_READS = "ssd_serves_reads", "reads go to the SSD"
    STEADY_WRITES = "steady_writes", "the backup has had no chance to sleep for six hours"
    ROLE_CHANGE = "role_change", "the disk is no longer a backup that could sleep"
    ORDERED = "ordered", "`diskguard sleep`, `wake` or `hold` asked for it"
    STOPPING = "stopping", "diskguard is stopping"
    SMART_DUE = "smart_due", "SMART is due to be read"
    PROBE_DUE = "probe_due", "the power state is due to be checked"

    SMART_OVERDUE = "smart_overdue", "its last SMART reading is older than smart_max_age"
    SMART_NEEDED = "smart_needed", "planned work, such as a self-test, needs a fresh SMART reading"
    WAKE_TOGETHER = "wake_together", "I/O has reached another disk of its striped volume"
    WRITE_EXPECTED = "write_expected", "a read has woken the primary, and a write usually follows"

    # Self-tests
    TEST_DUE = "test_due", "a self-test is due"
    TEST_REQUESTED = "test_requested", "`diskguard selftest start` asked for one"
    TEST_CANCELLED = "test_cancelled", "`diskguard selftest stop` ended it"
    TEST_STUCK = "test_stuck", "the self-test has stopped making progress"
    TEST_UP_TO_DATE = "test_up_to_date", "no self-test is due"
    TEST_OFF = "test_off", "self-tests are switched off in the config"
    TEST_DRY_RUN = "test_dry_run", "a dry run starts no self-tests", "set control: true"
    TEST_UNSUPPORTED = "test_unsupported", "the drive offers no self-test that smartctl can start"
    TEST_ANOTHERS_TURN = "test_anothers_turn", "another disk of its volume is being tested"
    TEST_TOO_HOT = "test_too_hot", "the disk is too warm for a self-test", "check the fans and the airflow"
    TEST_OUTSIDE_HOURS = "test_outside_hours", "no due test fits what is left of self_tests.hours"
    TEST_TOO_LONG = (
        "test_too_long",
        "its long test outlasts self_tests.hours, and it cannot test a part at a time",
        "widen the hours for this disk, or run `diskguard selftest start --long`",
    )
    TEST_AWAITING_DISK = "test_awaiting_disk", "it waits for a quiet moment in which the disk spins anyway"
    TEST_RETRY = "test_retry", "the last test could not start or was cut short, so the next waits a day"
    TEST_CUT_SHORT = (
        "test_cut_short",
        "its long tests keep being cut short, so they are tried ever less often",
        "an enclosure or a firmware timer may be stopping the disk; if so, set self_tests.long: 0 for it",
    )
    TEST_OVERDUE = "test_overdue", "a self-test is long overdue"

    # The scrub
    SCRUB_FIRST_PASS = "scrub_first_pass", "part of the array has never been checked"
    SCRUB_DUE = "scrub_due", "the oldest part is nearing max_age"
    SCRUB_DEADLINE = "scrub_deadline", "the oldest part must be checked now to meet max_age"
    SCRUB_REVISIT = "scrub_revisit", "mismatches were found here, so it is compared again"
    SCRUB_DEFECTS_ROSE = "scrub_defects_rose", "a SMART defect count rose"
    SCRUB_REQUESTED = "scrub_requested", "`diskguard scrub now` asked for a full pass"
    SCRUB_UP_TO_DATE = "scrub_up_to_date", "no part is due"
    SCRUB_SLICE_DONE = "scrub_slice_done", "the slice has run its length"
    SCRUB_RESTING = "scrub_resting", "resting, to keep the disks inside the safe zone"
    SCRUB_YIELDING = "scrub_yielding", "users need the array"
    SCRUB_AWAITING_LULL = "scrub_awaiting_lull", "the array has not yet been quiet for long enough"
    SCRUB_ABOVE_ZONE = "scrub_above_zone", "the load leaves no room in the safe zone"
    SCRUB_TOO_HOT = "scrub_too_hot", "a disk has reached max_temperature"
    SCRUB_USERS_EXPECTED = "scrub_users_expected", "users tend to come back at moments like this"
    SCRUB_AWAITING_DISKS = "scrub_awaiting_disks", "it would rather use time in which the disks spin anyway"
    SCRUB_OUTSIDE_HOURS = "scrub_outside_hours", "the disks may not be run for a scrub at this hour"
    SCRUB_PAUSED = "scrub_paused", "you paused it, until `diskguard scrub resume`"
    SCRUB_DISABLED = "scrub_disabled", "scrubbing is switched off in the config"


REASONS: dict[str, Reason] = {why.value: why.words for why in Why}
SCRUB_REASONS = {code: words.meaning for code, words in REASONS.items() if code.startswith("scrub_")}


def explain(code: str) -> Reason:
    """A code from a newer daemon explains itself."""
    return REASONS.get(code) or Reason(code)
