"""What goes wrong with drives and volumes, and how it is mended."""

from diskguard.facts.evidence import Failure, ForeignCheck, LoggedError
from diskguard.units import DAY, HOUR
from tests.simulation.events import event, pick
from tests.simulation.oracle import AGAIN, AT_ONCE, SOON, WORSE
from tests.simulation.world import SECTORS

COPIES = "cop(y is|ies are) left|degraded|rebuilding|spare|lost (a|more)"
MISMATCH = "copies differ|parity does not"
_DEFECTS = {5: "reallocated sector", 197: "pending sector"}


def _may_drop(story, drive):
    """md never fails a mirror's last member, and a dead volume has nothing more to lose."""
    storage = story.world.storage_of(drive)
    return not storage or storage.copies > (
        storage.level not in ("raid5", "raid6") and drive in storage.working
    )


def _drop(story, drive, keep_as_failed):
    held_data = any(drive in each.working for each in story.world.storages)
    storage = story.world.drop(drive)
    if storage and keep_as_failed:
        storage.failed.append(drive)
    if held_data:
        words = {0: "No copy is", 1: "1 copy is"}.get(storage.copies, f"{storage.copies} copies are")
        story.oracle.expect(storage.id, COPIES, f"{words} left", AT_ONCE, fresh=True)
        story.oracle.mended(storage.id, MISMATCH)
    story.world.changed()


@event(3)
def member_fails(story):
    members = (d for each in story.world.storages for d in each.slots if d and _may_drop(story, d))
    if drive := pick(story, members):
        _drop(story, drive, keep_as_failed=story.world.storage_of(drive).kind == "md")
        return f"{drive.id} {drive.name}"
    return None


@event()
def drive_vanishes(story):
    if drive := pick(story, (each for each in story.world.present if _may_drop(story, each))):
        drive.present, needed = False, any(drive in s.slots + s.spares for s in story.world.storages)
        _drop(story, drive, keep_as_failed=False)
        story.oracle.mended(drive.id)
        if needed:
            story.oracle.expect(drive.id, "vanished", lasting=False)
        return f"{drive.id} {drive.name}"
    return None


@event()
def drive_vanishes_across_a_reboot(story):
    if "state" in story.service.full:
        return None  # a stated limit: a disk that came while nothing could be saved is not on record
    story.wait(HOUR)
    story.stop(clean=True)
    details = drive_vanishes(story)
    story.service.empty_run()
    story.world.reboot(rename=True)
    story.start()
    return details or "none"


@event(3)
def drive_is_replaced(story):
    """The new one goes into the old one's bay, and often gets its name."""
    world = story.world
    storage = pick(story, (each for each in world.storages if None in each.slots or each.failed))
    idle = (d for d in world.drives if d.place and not any(d in s.slots + s.spares for s in world.storages))
    if not storage or not storage.copies or not (old := pick(story, idle)):
        return None
    world.drop(old)
    place, old.place, old.present = old.place, "", False
    story.oracle.mended(old.id)
    new = world.new_drive(old.rotational, place)
    if storage.kind == "md":
        storage.spares.append(new)
    else:
        storage.slots[storage.slots.index(None)] = new
    world.changed()
    _review(story, storage)
    return f"{old.id} by {new.id} {new.name}, in {storage.id}"


def end_rebuilds(story):
    ended = False
    for storage in story.world.storages:
        for drive in [drive for drive, time in storage.rebuilding.items() if time <= story.world.now]:
            del storage.rebuilding[drive]
            story.world.changed()
            story.note(f"{drive.id} is rebuilt")
            story.oracle.events.append(story.world.now)
            _review(story, storage)
            ended = True
    return ended


def _review(story, storage):
    if not storage.short:
        story.oracle.mended(storage.id, COPIES)


def _smart_fault(story, drive, topic, words="", fresh=False):
    """The first news of a kind comes soon, and a change in it within a week."""
    known = any(
        x.subject == drive.id and topic in x.text for each in story.channels.inboxes for x in each.lines
    )
    known = known or any(each.up_since is None for each in story.channels.inboxes)
    if drive.readable:
        story.oracle.expect(drive.id, topic, words, AGAIN if known else SOON, fresh, hidden=True)
    return f"{drive.id} {words or topic}"


@event(2)
def defects_change(story):
    drive, attribute = pick(story, story.world.present), story.rng.choice(list(_DEFECTS))
    old, topic = drive.defects.get(attribute, 0), _DEFECTS[attribute]
    falls = attribute == 197 and old and story.rng.random() < 0.5
    drive.defects[attribute] = count = (
        story.rng.randrange(old) if falls else old + story.rng.choice((1, 8, 50))
    )
    story.oracle.mended(drive.id, topic)
    if attribute == 5:
        return _smart_fault(story, drive, topic, f"{count} {topic}")
    # diskguard may never have seen the fall between two counts of pending sectors.
    if not old and drive.id not in story.oracle.accepted:
        _smart_fault(story, drive, topic)
    return f"{drive.id} {count} {topic}"


@event()
def drive_says_it_fails(story):
    if drive := pick(story, (each for each in story.world.present if each.passed)):
        drive.passed = False
        return _smart_fault(story, drive, "that it is failing")
    return None


@event()
def heat_comes_eases_and_returns(story):
    if drive := pick(story, (each for each in story.world.present if each.rotational and not each.sick)):
        for degrees, days in ((70, 9), (56, 12), (72, 16), (35, 9)):
            drive.temperature = degrees
            story.note(f"{degrees} °C")
            story.oracle.events.append(story.world.now)
            story.oracle.mended(drive.id, "running hot")
            if degrees >= 70:
                _smart_fault(story, drive, "running hot", f"at {degrees}")
            story.wait(days * DAY)
        return drive.id
    return None


@event()
def smart_stops_or_resumes(story):
    drive = pick(story, [each for each in story.world.present if not each.readable] or story.world.present)
    drive.readable = not drive.readable
    for topic in ("unknown", "that it is failing", *_DEFECTS.values()):
        story.oracle.mended(drive.id, topic)
    if not drive.readable and drive.id not in story.oracle.accepted:
        story.oracle.expect(drive.id, "unknown", within=WORSE, hidden=True)
    return f"{drive.id} readable: {drive.readable}"


@event(0.5)
def enclosure_aborts_long_tests(story):
    drive = pick(story, story.world.present)
    drive.aborts_long_tests = True
    return drive.id


@event(1.5)
def kernel_logs_errors(story):
    world, drive = story.world, pick(story, story.world.present)
    kind, topic = story.rng.choice(
        ((Failure.MEDIUM, "medium error"), (Failure.TIMEOUT, "timeout"), (Failure.LINK, "link reset"))
    )
    storage, known = world.storage_of(drive), drive.kernel_errors
    volume, other_copy = (storage.id, storage.copies > 1) if storage else ("", None)
    for _ in range(story.rng.choice((3, 6))):
        sector = story.rng.randrange(SECTORS)
        world.kernel_log.append(
            LoggedError(drive.id, kind, len(world.kernel_log), sector, volume, other_copy)
        )
        drive.kernel_errors += 1
    story.oracle.expect(drive.id, topic, within=AGAIN if known else SOON, fresh=True)
    return f"{drive.id} {topic}"


@event()
def filesystem_breaks_or_is_checked(story):
    storage = pick(story, story.world.storages)
    storage.filesystem_errors = 0 if storage.filesystem_errors else 3
    story.oracle.mended(storage.id, "ext4")
    if storage.filesystem_errors:
        story.oracle.expect(storage.id, "ext4")
    return f"{storage.id} {storage.filesystem_errors} errors"


@event()
def drive_turns_slow_under_load(story):
    """Steering would send the reads elsewhere, so the drive is one of a parity array or a pool."""
    spread = (s for s in story.world.storages if s.level in ("raid5", "raid6", "raidz2") and not s.short)
    if not (storage := pick(story, spread)) or any(drive.sick or drive.test for drive in storage.slots):
        return None
    drive, load = pick(story, storage.slots), storage.load
    drive.slowness, storage.load = 35, "busy"
    story.wait(300, longest_step=15)
    if not any(each.test for each in storage.slots) and not story.service.host.checks:
        story.oracle.expect(drive.id, "it is slow")
    story.wait(SOON + 60, longest_step=60)
    story.oracle.mended(drive.id, "it is slow")
    drive.slowness = 1
    story.wait(900, longest_step=60)
    storage.load = load
    return drive.id


def _sound_array(story):
    return pick(story, (each for each in story.world.storages if each.kind == "md" and not each.short))


def _mdcheck(story, storage):
    storage.checking = True
    story.world.changed()
    story.wait(600)
    storage.checking = False
    story.world.changed()
    total = sum(storage.mismatches.values())
    story.service.host.report(ForeignCheck(storage.id, 0, SECTORS, total, SECTORS))
    return total


@event(harmless=True)
def mdcheck_runs(story):
    if storage := _sound_array(story):
        return f"{storage.id} {_mdcheck(story, storage)} mismatches"
    return None


@event(1.5)
def copies_diverge(story):
    """Either mdcheck finds it, or diskguard's own scrub may."""
    if not (storage := _sound_array(story)):
        return None
    known = storage.id in story.oracle.sick_at
    storage.mismatches[story.rng.randrange(SECTORS)] = story.rng.choice((128, 2048, 4096))
    if story.rng.random() < 0.6:
        total = _mdcheck(story, storage)
        story.oracle.expect(storage.id, MISMATCH, within=AGAIN if known else SOON, fresh=True)
        return f"{storage.id}, mdcheck counts {total}"
    if not known:
        story.oracle.expect(storage.id, MISMATCH, hidden=True)
    return storage.id


@event()
def mismatch_is_repaired(story):
    if (storage := _sound_array(story)) and storage.mismatches:
        del storage.mismatches[max(storage.mismatches, key=storage.mismatches.get)]
        story.oracle.mended(storage.id, MISMATCH)
        return f"{storage.id}, {_mdcheck(story, storage)} are left"
    return None
