"""The ways by which a letter leaves the machine. Sending blocks, so the daemon itself never does it."""

import os
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from diskguard import programs
from diskguard.config.schema import NotifySettings
from diskguard.outputs.hooks import BASE_ENVIRONMENT
from diskguard.outputs.notify import services
from diskguard.outputs.notify.delivery import KEPT_OUTPUT, Channel, Undelivered
from diskguard.outputs.notify.letters import Letter
from diskguard.outputs.notify.outbox import find_sendmail, uses_mail
from diskguard.text import hide_urls

TIME_LIMIT = 60.0
SCRIPT = "exec"


def channels(settings: NotifySettings) -> list[Channel]:
    """All that the settings name. A script from smartd comes last, as it may halt the machine."""
    found = []
    run_script = partial(_run_script, settings.exec, settings.mail)
    if settings.exec and not settings.exec_only:
        found.append(Channel(SCRIPT, settings.exec[0], run_script))
    elif uses_mail(settings):
        found.append(Channel("mail", f"mail to {', '.join(settings.mail)}", partial(_mail, settings.mail)))
    for number, url in enumerate(settings.urls, 1):
        found += services.channels_of(url, number)
    if settings.exec and settings.exec_only:
        parts = partial(_as_smartd, settings)
        found.append(Channel(SCRIPT, settings.exec[0], run_script, parts, carries_all=False))
    return found


def _as_smartd(settings: NotifySettings, letter: Letter) -> list[Letter]:
    """The calls that smartd would have made to the script."""
    if letter.level == "test":
        return [letter]

    def is_wanted(call: Letter) -> bool:
        device = call.variables["SMARTD_DEVICE"]
        named = {call.disk, device, device.removeprefix("/dev/")}.intersection(settings.exec_disks)
        return call.variables["SMARTD_FAILTYPE"] in settings.exec_only and bool(
            named or not settings.exec_disks
        )

    return list(filter(is_wanted, letter.as_smartd))


def _mail(addresses: Sequence[str], letter: Letter) -> str:
    from email.message import EmailMessage
    from email.utils import formatdate

    sendmail = find_sendmail()
    if sendmail is None:
        raise Undelivered(
            "there is no sendmail; install a mail server or relay, such as postfix or msmtp-mta"
        )
    message = EmailMessage()
    message["To"], message["Subject"] = ", ".join(addresses), letter.subject
    message["Date"], message["Auto-Submitted"] = formatdate(letter.time, localtime=True), "auto-generated"
    message.set_content(letter.body, cte="8bit")

    def some_may_have_it(status: int | None) -> bool:
        return len(addresses) > 1 and status in (os.EX_NOUSER, os.EX_NOHOST)

    _run([sendmail, "-i", "--", *addresses], message.as_bytes(), {}, some_may_have_it)
    return "sendmail took it"


def _run_script(command: Sequence[str], addresses: Sequence[str], letter: Letter) -> str:
    """Runs a script as smartd does: with addresses, it gets the arguments and input of mail(1)."""
    if letter.level == "over":
        return "not run"  # such a script takes every call for a failure, and may even halt the machine
    variables = letter.variables | {
        "SMARTD_MAILER": command[0],
        "SMARTD_SUBJECT": letter.subject,
        "SMARTD_FULLMESSAGE": letter.body,
    }
    given = b""
    if addresses:
        variables["SMARTD_ADDRESS"] = " ".join(addresses)
        command, given = [*command, "-s", letter.subject, *addresses], letter.body.encode()
    _run(command, given, variables, lambda status: status != os.EX_TEMPFAIL)
    return "it ran, and exited with 0"


def _run(
    command: Sequence[str], given: bytes, variables: dict[str, str], in_doubt: Callable[[int | None], bool]
) -> None:
    """Runs a mailer. `in_doubt` says whether one that failed with this status may yet have sent something."""
    environment = {**BASE_ENVIRONMENT, "HOME": str(Path.home()), **variables}
    # A file, since a mailer that goes on in the background would hold a pipe open.
    with os.fdopen(os.memfd_create("said"), "w+b") as said:
        try:
            done = programs.run(
                command, TIME_LIMIT, given, stdout=said, stderr=said, env=environment, cwd="/"
            )
        except programs.TimedOut:
            raise Undelivered(f"it was killed after {TIME_LIMIT:.0f} s", in_doubt(None)) from None
        except programs.ProgramFailed as error:
            raise Undelivered(str(error)) from None
        if status := done.returncode:
            said.seek(max(0, said.seek(0, os.SEEK_END) - KEPT_OUTPUT))
            words = hide_urls(" ".join(said.read().decode(errors="replace").split()))
            raise Undelivered(f"it exited with {status}{': ' * bool(words)}{words}", in_doubt(status))
