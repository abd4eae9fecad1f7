"""The real sender, with a stand-in sendmail."""

import email
import email.policy
import os

import yaml
from click.testing import CliRunner

from diskguard.cli.main import diskguard
from diskguard.daemon import client, sender
from tests.support import server as simulated

HOSTILE = "WD\r\nBcc: thief@example.org =?utf-8?b?eA==?= $(touch x)"


def script(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"#!/bin/sh\n{text}\n")
    path.chmod(0o755)
    return path


def install_sendmail(root):
    """It keeps each mail in a file, and refuses while there is a file named down."""
    keep = f'draft=$(mktemp {root}/draft.XXXX); cat >"$draft"; mv "$draft" "{root}/mail.${{draft##*.}}"'
    script(root / "mailer/sendmail", f"[ ! -e {root}/down ] || exit 75; {keep}")


def mails(root):
    return [
        email.message_from_bytes(p.read_bytes(), policy=email.policy.default) for p in root.glob("mail.*")
    ]


class Office:
    """The sender, asking a simulated server whose disk has pending sectors."""

    def __init__(self, root, monkeypatch):
        self.root, self.config = root, root / "notify.yaml"
        self.watch(simulated.machine("sda", sda={"model": HOSTILE}), defects={197: 8})
        monkeypatch.setattr(client, "fetch_status", lambda: self.server.status())
        install_sendmail(root)
        monkeypatch.setenv("PATH", f"{root / 'mailer'}:{os.environ['PATH']}")

    def watch(self, layout, **reading):
        self.server = simulated.Server(layout)
        for disk in layout.disks:
            self.server.report(disk.id, **reading)
        self.server.run(60)

    def configure(self, text=None, **notify):
        settings = {"state_dir": str(self.root / "state"), "notify": notify}
        self.config.write_text(yaml.safe_dump(settings) + (text or ""))

    def send(self, text=None, **notify):
        self.configure(text, **notify)
        return sender.run(self.config)

    def test(self, *flags):
        return CliRunner().invoke(diskguard, ["notify", "test", "--config", str(self.config), *flags]).output

    def mails(self):
        return mails(self.root)
