"""What happens to the service, the clock and the channels, and what the operator does."""

from contextlib import suppress

from diskguard.errors import DiskguardError
from diskguard.units import DAY, HOUR
from tests.simulation.events import event, pick
from tests.simulation.faults import COPIES, member_fails
from tests.simulation.oracle import RETRY, require


@event(2, harmless=True)
def load_changes(story):
    storage = pick(story, story.world.storages)
    storage.load = story.rng.choice(("idle", "daily reads", "daily writes"))
    return f"{storage.id} {storage.load}"


@event(0.5)
def load_never_ends(story):
    storage = pick(story, story.world.storages)
    storage.load, story.oracle.upset = "busy", True
    return storage.id


@event(harmless=True)
def restart(story):
    story.stop(clean=True)
    story.start()
    return "clean"


@event(harmless=True)
def crash(story):
    """Crashes are over an hour apart, or they would be a fault."""
    story.wait(HOUR)
    story.stop(clean=False)
    story.wait(5)
    story.start()
    return "killed"


@event(2, harmless=True)
def reboot(story):
    clean, rename, off = story.rng.random() < 0.5, story.rng.random() < 0.5, story.rng.choice((60, 8 * HOUR))
    story.stop(clean)
    story.wait(off)
    story.service.empty_run()
    story.world.reboot(rename)
    story.start()
    return f"{'clean' if clean else 'power cut'}, off for {off} s, renamed: {rename}"


@event(harmless=True)
def reload(story):
    settings = story.service.settings
    change = story.rng.choice(
        (
            {},
            {"control": not settings["control"]},
            {"scope": "all" if settings["scope"] == "mirrors" else "mirrors"},
            {"policy": story.rng.choice(("adaptive", "capst", "timeout"))},
        )
    )
    if change == {"control": False}:  # a dry run cannot tell whether the real scrub is still late
        story.oracle.accepted |= {each.id for each in story.world.storages}
        story.oracle.upset = True  # nor wake a stopped disk to read it
    story.service.configure(**change)
    story.service.reload()
    return str(change)


@event(0.5)
def daemon_hangs_at_every_start(story):
    """systemd kills it after three minutes and starts it again, so it never counts as failed."""
    inboxes = [each for each in story.channels.inboxes if each.up_since is not None]
    began = story.world.now
    story.stop(clean=False)
    story.service.hangs = True
    story.oracle.blame("diskguard")
    for _ in range(10):
        story.start()
        story.wait(185)
    for inbox in inboxes:
        lines = [x for x in inbox.lines if x.subject == "diskguard" and "service has failed" in x.text]
        told = any(x.time >= began and not x.over for x in lines) or (lines and not lines[-1].over)
        require(told, f"{inbox.name} was not told that the daemon hangs")
    story.service.hangs = False
    story.start()
    return restart(story)


@event()
def clock_jumps(story):
    jump = story.rng.choice((-30 * DAY, -HOUR, HOUR, 30 * DAY, -story.world.clock_error))
    story.world.clock_error += jump
    story.oracle.upset = True
    return f"{jump / DAY:+.2f} days"


@event(0.5)
def clock_is_set_back_while_a_warning_waits(story):
    if not (inbox := pick(story, (each for each in story.channels.inboxes if each.up_since is not None))):
        return None
    inbox.up_since = None
    failed = member_fails(story)
    story.wait(HOUR)
    story.world.clock_error -= 30 * DAY
    story.oracle.upset = True
    story.wait(300)
    inbox.up_since = story.world.now
    story.wait(RETRY + 60)
    return f"{inbox.name}, {failed}"


@event()
def folder_fills(story):
    """A member may fail meanwhile, as the next event does not wait for the end."""
    folder = story.rng.choice(("run", "state"))
    story.service.full = set() if story.service.full else {folder}
    story.oracle.blame("diskguard")
    return f"full: {sorted(story.service.full)}"


@event(2, harmless=True)
def channel_fails_or_recovers(story):
    inboxes = [each for each in story.channels.inboxes if each.name != "mail" or story.channels.has_sendmail]
    if inbox := pick(story, [each for each in inboxes if each.up_since is None] or inboxes):
        inbox.up_since = story.world.now if inbox.up_since is None else None
        return f"{inbox.name} is {'down' if inbox.up_since is None else 'up'}"
    return None


@event(2, harmless=True)
def sendmail_is_installed(story):
    """With another channel, what was told before is not told again, so that case is left out."""
    if story.channels.has_sendmail or (story.channels.chat and story.oracle.upset):
        return None
    story.channels.has_sendmail, story.channels.mail.up_since = True, story.world.now
    return "no reload"


@event(1.5)
def operator_accepts(story):
    subjects = sorted({each.id for each in story.service.status().concerns() if each.kind != "daemon"})
    if subject := pick(story, subjects):
        with suppress(DiskguardError):
            story.service.ask("ack", subject)
        subject = subject.removeprefix("/srv/")
        story.oracle.accepted.add(subject)
        for known, topic in list(story.oracle.faults):
            if known == subject and topic not in (COPIES, "that it is failing"):
                story.oracle.mended(subject, topic)
    return subject


@event(0.5)
def another_tool_stops_drives(story):
    for drive in story.world.present:
        storage = story.world.storage_of(drive)
        busy = storage and (storage.rebuilding or storage.id in story.service.host.checks)
        drive.asleep = drive.rotational and not drive.test and not busy
    story.oracle.upset = True
    return "all that are idle"


@event(0.3, harmless=True)
def months_pass(story):
    story.wait(60 * DAY)
    return "two"
