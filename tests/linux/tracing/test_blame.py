from diskguard.linux.tracing.blame import Access, Sighting, Trail
from diskguard.linux.tracing.processes import KERNEL, Process

EDITOR, BACKUP = Process(100, "vim", "session-1.scope"), Process(200, "rsync", "backup.service")
JOURNAL, WORKER = Process(7, "jbd2/md0-8", KERNEL), Process(8, "kworker/u4:1+flush-9:0", KERNEL)
MD = Process(9, "md0_raid1", KERNEL)


def trail(*steps):
    made = Trail()
    for time, kind, process, *rest in steps:
        device, file = [*rest, "", None][:2]
        made.add(Sighting(time, ("sda", "sdb"), kind, process, device, 4096, file or None))
    return made


def culprit(made, since=0, disk="sda", kind=None):
    return made.first(disk, kind, since).origin.process


def test_a_buffered_write_leads_to_the_first_program_that_made_one():
    made = trail(
        (0, Access.CHANGE, WORKER),
        (1, Access.CHANGE, EDITOR),
        (2, Access.CHANGE, BACKUP),
        (6, Access.WRITE, JOURNAL, "md0"),
        (6.1, Access.WRITE, MD, "sda"),
    )
    assert culprit(made) == EDITOR


def test_later_writeback_is_still_that_programs_until_another_writes():
    steps = [(1, Access.CHANGE, EDITOR), (6, Access.WRITE, JOURNAL, "sda"), (36, Access.WRITE, WORKER, "sda")]
    assert culprit(trail(*steps), since=30) == EDITOR
    steps += [(60, Access.CHANGE, BACKUP), (65, Access.WRITE, JOURNAL, "sda")]
    assert culprit(trail(*steps), since=60) == BACKUP


def test_nobody_is_blamed_for_the_kernels_work_long_after():
    assert culprit(trail((1, Access.CHANGE, EDITOR), (900, Access.WRITE, WORKER, "sda"))) == WORKER


def test_a_direct_write_outranks_an_earlier_buffered_one():
    made = trail(
        (1, Access.CHANGE, EDITOR), (2, Access.WRITE, BACKUP, "md0"), (2.01, Access.WRITE, MD, "sda")
    )
    assert culprit(made) == BACKUP


def test_a_reader_of_the_primary_is_not_blamed_for_waking_the_backup():
    made = trail(
        (1, Access.CHANGE, EDITOR), (5.9, Access.READ, BACKUP, "sda"), (6, Access.WRITE, JOURNAL, "sdb")
    )
    assert culprit(made, disk="sdb") == EDITOR


def test_only_kernel_threads_that_carry_others_work_are_passed_over():
    for process in (Process(5, "ext4lazyinit", KERNEL), Process(300, "kworker/0:1", "odd.service")):
        assert culprit(trail((1, Access.CHANGE, EDITOR), (2, Access.WRITE, process, "sda"))) == process


def test_a_file_is_named_only_if_it_was_changed_at_that_moment():
    def file(*others):
        made = trail(*others, (100, Access.CHANGE, EDITOR), (105, Access.WRITE, JOURNAL, "sda"))
        return made.file_of(made.first("sda", None, 104).origin)

    earlier = [(1, Access.CHANGE, EDITOR, "", "/mnt/old"), (6, Access.WRITE, JOURNAL, "sda")]
    assert file(*earlier) is None
    assert file(*earlier, (99.9, Access.READ, EDITOR, "sdb", "/mnt/read")) is None
    assert file((99.9, Access.CHANGE, EDITOR, "", "/mnt/.../new")) == "/mnt/.../new"


def test_a_change_that_someone_elses_sync_wrote_out_is_not_blamed_again():
    sync = Process(300, "sync", "session-1.scope")
    steps = [(1, Access.CHANGE, BACKUP), (5, Access.WRITE, sync, "sda"), (40, Access.CHANGE, EDITOR)]
    assert culprit(trail(*steps, (45, Access.WRITE, JOURNAL, "sda")), since=44) == EDITOR
