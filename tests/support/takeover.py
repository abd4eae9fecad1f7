"""A stand-in server that runs hd-idle, smartd and mdcheck, for `setup` to take over."""

import os
import shutil
import subprocess
import sys

import yaml
from click.testing import CliRunner

from diskguard.cli import main
from diskguard.setup import changes
from tests.support.drives import Drives
from tests.support.machine import Machine
from tests.support.tools import ROOT, diskguard

OLD_TOOLS = ("hd-idle.service", "smartmontools.service", "mdcheck_start.timer")
SERVICE = f"""#!/bin/sh
cd {ROOT}
if [ $1 = start ]; then
    rm -f {{root}}/run/control.sock
    (
        {sys.executable} -m tests.support.fake_md run &
        echo $! >{{root}}/pid
        wait
        rm {{root}}/pid
    ) </dev/null >>{{root}}/daemon.log 2>&1 &
    until [ -S {{root}}/run/control.sock ]; do sleep 0.05; kill -0 $! || exit; done
elif [ -e {{root}}/pid ]; then
    kill $(cat {{root}}/pid)
    while [ -e {{root}}/pid ]; do sleep 0.05; done
fi
"""


def setup(*arguments, expect=0, **options):
    """What `diskguard setup` prints, on one line. It runs in this process, unless it is given a stdin."""
    if options:
        return " ".join(diskguard("setup", *arguments, expect=expect, **options).stdout.split())
    result = CliRunner().invoke(main.diskguard, ["setup", *arguments], catch_exceptions=False)
    assert result.exit_code == expect, result.output
    return " ".join(result.output.split())


class StandInServer:
    """Its diskguard.service, once restarted, is a real daemon."""

    def __init__(self, root, monkeypatch):
        self.root, self.config, self.machine = root, root / "diskguard.yaml", Machine(root)
        self.machine.mirror()
        self.machine.disk("sdc")
        self.drives = Drives(root / "drives", monkeypatch)
        for name in ("sda", "sdb", "sdc"):
            self.drives.add(name)
        quick = {"poll_interval": "0.2s", "trace_wakeups": False, "metrics": {"enabled": False}}
        self.config.write_text(yaml.safe_dump({"state_dir": str(root / "state"), **quick}))
        self.write("bin/sendmail", f"#!/bin/sh\n[ ! -e {root}/down ] && cat >{root}/mail").chmod(0o755)
        shutil.copy(ROOT / "tests/support/systemctl.sh", root / "bin/systemctl")
        monkeypatch.setenv("PATH", f"{root / 'bin'}:{os.environ['PATH']}")
        monkeypatch.setattr(changes, "_SETTLING", 0)
        monkeypatch.setenv("UNITS", str(root / "units"))
        for unit in (*OLD_TOOLS, "diskguard.service"):
            self.write(f"units/{unit}/enabled", "")
            self.write(f"units/{unit}/active", "")
        self._service = self.write("units/diskguard.service/run", SERVICE.format(root=root))
        self._service.chmod(0o755)
        self.write("proc/stat", "btime 1000")
        for pid, command in ((50, "hd-idle -i 900"), (60, "smartd -n")):
            self.write(f"proc/{pid}/comm", command.split()[0])
            self.write(f"proc/{pid}/stat", f"{pid} (x) S" + " 1" * 50)
            (root / f"proc/{pid}/cmdline").write_text(command.replace(" ", "\0") + "\0")
        self.write("etc/default/hd-idle", 'HD_IDLE_OPTS="-i 900 -a sdb -i 1200"')
        self.write(
            "etc/smartd.conf", "DEVICESCAN -W 0,0,48 -m root -M exec /usr/share/smartmontools/smartd-runner"
        )
        self.write("etc/systemd/system/mdmonitor.service.wants/mdcheck_start.timer", "")
        (root / "etc/udev/rules.d").mkdir(parents=True)
        self.write("etc/cron.d/mdadm", "57 0 * * 0 root /usr/share/mdadm/checkarray --cron --all")
        self.write("etc/default/mdadm", "# monthly\nAUTOCHECK=true")

    def write(self, name, text):
        (self.root / name).parent.mkdir(parents=True, exist_ok=True)
        (self.root / name).write_text(f"{text}\n")
        return self.root / name

    def script(self, name):
        """One that would halt the machine, and notes in `halted` what it was run for."""
        self.write(name, f'#!/bin/sh\necho "$SMARTD_FAILTYPE $SMARTD_DEVICE" >>{self.root}/halted').chmod(
            0o755
        )
        return self.root / name

    def stop(self):
        if self._service.exists():
            subprocess.run([self._service, "stop"], check=True, timeout=90)

    def running(self):
        return {unit for unit in OLD_TOOLS if (self.root / "units" / unit / "active").exists()}

    def everything(self):
        files = [self.config, *(self.root / "etc").rglob("*"), *(self.root / "units").rglob("*")]
        return {f: (f.stat().st_mode, f.is_file() and f.read_bytes().strip()) for f in files}
