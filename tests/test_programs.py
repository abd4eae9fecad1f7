import signal

import pytest

from diskguard import programs


def test_it_gives_the_status_and_the_output_in_the_c_locale():
    done = programs.run(["sh", "-c", r"cat; echo $LC_ALL; printf '\377' >&2; exit 3"], 30, "given ")
    assert (done.returncode, done.stdout, done.stderr) == (3, "given C\n", "\ufffd")


def test_a_missing_program_is_named():
    with pytest.raises(programs.ProgramFailed, match="no-such-tool is not installed"):
        programs.run(["no-such-tool"], 30)
    assert not programs.succeeds(["/no/such/tool"], 30)


def test_the_limit_holds_though_a_grandchild_keeps_the_output_open():
    with pytest.raises(programs.TimedOut, match=r"sh gave no answer within 0\.1s") as failure:
        programs.run(["sh", "-c", "sleep 5 & sleep 5"], 0.1)
    assert failure.value.survivor is None


def test_a_program_that_is_read_piece_by_piece_is_killed_at_the_limit_with_its_children():
    with programs.running(["sh", "-c", "echo begun; sleep 600 & wait"], 1, own_session=True) as child:
        assert child.stdout.read() == b"begun\n"
        assert child.wait() == -signal.SIGKILL


def test_it_is_killed_when_its_reader_leaves():
    with programs.running(["sleep", "600"], 600) as child:
        pass
    assert child.returncode == -signal.SIGKILL
