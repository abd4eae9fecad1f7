"""The config that `diskguard setup` is going to write, made from the answers and the old tools' settings."""

from contextlib import suppress
from pathlib import Path

import click
from msgspec import to_builtins
from msgspec.structs import replace

from diskguard.cli.service import setup_dialogue as dialogue
from diskguard.cli.service.setup_dialogue import TIMER, Dialogue, say
from diskguard.config import editing, hd_idle
from diskguard.config.hd_idle import Imported
from diskguard.config.loader import DEFAULT_PATH, read_settings_file
from diskguard.config.schema import Config, Overrides
from diskguard.config.sections import KeyPath
from diskguard.daemon import client
from diskguard.doctor.machine import Machine
from diskguard.doctor.smartd import is_smartds_script
from diskguard.errors import DiskguardError, InputError
from diskguard.linux import paths
from diskguard.linux.topology import discover
from diskguard.outputs.notify.outbox import reaches_someone
from diskguard.setup import predecessors, savings, script
from diskguard.setup.changes import FileChange
from diskguard.setup.predecessors import Tool

_TIMER_KEYS = ("policy", "timeout")


class Draft:
    """The config as it is going to be."""

    def __init__(self, config_path: Path | None, asking: Dialogue) -> None:
        self._path, self._asking = config_path or DEFAULT_PATH, asking
        self._before = self._text = read_settings_file(self._path) if self._path.exists() else ""
        self._urls: FileChange | None = None
        self._new_urls: tuple[str, ...] = ()
        self._script: Overrides = {}  # smartd's, kept apart since it goes into the file last
        config, status = self.config, None
        self._written = editing.written_keys(self._before)
        with suppress(DiskguardError):
            status = client.fetch_status()
        self._statuses = {disk.id: disk for disk in status.snapshot.disks} if status else {}
        self._topology = discover()
        self._present = Machine(config, self._topology, self._statuses)
        dialogue.show_disks(self._topology, self._statuses)
        say(savings.estimate(status, self._topology, config_path))

    @property
    def config(self) -> Config:
        return editing.config_of(self._whole_text, str(self._path))

    @property
    def _whole_text(self) -> str:
        if not self._script:
            return self._text
        return editing.with_settings(self._text, {"notify": self._script}, str(self._path))

    @property
    def machine(self) -> Machine:
        """This machine under the new config, with the URLs that are not yet in their file."""
        config = self.config
        notify = replace(config.notify, urls=config.notify.urls + self._new_urls)
        return Machine(replace(config, notify=notify), self._topology, self._statuses)

    def set(self, settings: Overrides) -> None:
        self._text = editing.with_settings(self._text, settings, str(self._path))

    def choose(
        self, scope: str | None, preset: str | None, mail: tuple[str, ...] | None, urls: tuple[str, ...]
    ) -> None:
        """Asks for what is not given. `preset` may be TIMER."""
        asking, imported = self._asking, dict(predecessors.imports(self._present))
        timers = imported["hd-idle"].settings if "hd-idle" in imported else {}
        wide = not self._topology.mirrors or hd_idle.needs_every_disk(timers, self._topology)
        suggested = "all" if wide and ("scope",) not in self._written else self.config.scope
        self.set({"scope": scope or asking.scope(suggested)})
        if not self._keeps_timer(preset, timers) and timers:
            imported["hd-idle"] = _without_timers(imported["hd-idle"])
        for name, (settings, notes) in imported.items():
            click.echo(f"\nFrom {name}:")
            for note in notes or ["Its settings carry over."]:
                say(note, "  - ")
            if settings and asking.agrees(f"Import {name}'s settings?"):
                self._text = self._with_imported(settings)
                if name == "smartd" and not any(("notify", key) in self._written for key in script.KEYS):
                    self._script = script.settings(self.machine)
        addresses = asking.mail(self.config.notify.mail) if mail is None else mail
        if addresses != self.config.notify.mail:
            self.set({"notify": {"mail": addresses}})
        if urls := urls or tuple(filter(None, [asking.url()])):
            self._add_urls(urls)
        if ("notify", "exec_only") not in self._written and not self._script:
            self._offer_to_confine()

    def _offer_to_confine(self) -> None:
        """An earlier version imported smartd's script without its limits."""
        machine = self.machine
        notify, limits = machine.config.notify, {}
        if not is_smartds_script(notify):
            return
        click.echo()
        say(f"smartd's {notify.exec[0]} now runs for every warning, even a rebuild, unlike under smartd.")
        with suppress(InputError):
            limits = script.settings(machine)
        if limits.pop("exec", None) != notify.exec[:1]:
            say("If it does more than send a message, set notify.exec_only and notify.exec_disks.")
            return
        has_another = reaches_someone(replace(notify, exec=()))
        if not has_another:
            say("It is the only channel. With mail or --url for the other warnings, setup can limit it.")
        if self._asking.agrees("Keep it to the faults that smartd ran it for?", default=has_another):
            self.set({"notify": {k: v for k, v in limits.items() if ("notify", k) not in self._written}})

    def _keeps_timer(self, given: str | None, timers: Overrides) -> bool:
        """Settles whether a preset or a timer stops the disks, and sets the preset if it is that."""
        config = self.config
        has_timer = any(path[-1] == "timeout" for path, _ in editing.leaves(timers))
        if given == TIMER and not (has_timer or config.policy == "timeout"):
            raise InputError("--keep-timer: no hd-idle with an idle time runs here; choose a --preset.")
        choice = given or self._ask_for_preset(timers if has_timer else None)
        if choice == TIMER:
            if given or ("policy",) not in self._written:
                self.set({"policy": "timeout"})
            return True
        if choice:
            self.set({"preset": choice})
        if choice and config.policy == "timeout":
            for path in self._written:
                if path == ("policy",) or (path[-1] == "timeout" and not _any_own_policy(self._written)):
                    self._text = editing.without_setting(self._text, path)
            if self.config.policy == "timeout":
                self.set({"policy": "adaptive"})
        return False

    def _ask_for_preset(self, timers: Overrides | None) -> str | None:
        """Asks which preset is wanted.

        None if the config has a budget of its own, and there is no timer to choose instead.
        """
        config, written = self.config, self._written
        if config.policy == "timeout" and not (timers and self._asking.interactive):
            return TIMER
        if ("policy",) in written and config.policy != "timeout":
            timers = None
        if ("cycles_per_day",) in written and not timers:
            return None
        # An upgrade that was already in control keeps the budget that it had.
        usual: str = config.preset or ("frugal" if config.control else "balanced")
        if config.policy == "timeout" or (timers and not config.preset):
            usual = TIMER
        figures = {}
        if timers or self._asking.interactive:
            learner = editing.with_settings(self._text, {"policy": "adaptive"}, str(self._path))
            figures = savings.by_choice(
                self._topology, learner, self._with_imported(timers) if timers else None
            )
        return self._asking.preset(usual, bool(timers), figures)

    def _with_imported(self, settings: Overrides) -> str:
        """The text with another tool's settings, wherever the operator has written none."""
        defaults, text = dict(editing.leaves(to_builtins(Config()))), self._text
        for path, value in editing.leaves(settings):
            if path in self._written or (path in defaults and value == defaults[path]):
                continue
            if path[-1] not in script.KEYS:
                text = editing.with_settings(text, editing.nested(path, value), str(self._path))
        return text

    def _add_urls(self, urls: tuple[str, ...]) -> None:
        path = Path(self.config.notify.urls_file or paths.etc() / "diskguard.urls")
        before = read_settings_file(path) if path.exists() else ""
        in_use = [word for line in before.splitlines() if line.lstrip()[:1] != "#" for word in line.split()]
        self._new_urls = tuple(url for url in dict.fromkeys(urls) if url not in in_use)
        if self._new_urls:
            after = "\n".join((before.rstrip(), *self._new_urls, "")).lstrip()
            self._urls = FileChange(path, before, after, secret=True)
        self.set({"notify": {"urls_file": str(path)}})

    def offer_trials(self) -> None:
        from diskguard.cli.maintenance.qualify import try_disk
        from diskguard.cli.text.qualify import settings_for, verdict

        config = self.config
        disks = [
            d
            for d in Machine(config, self._topology, None).sleepers
            if d.identified and d.transport != "other"
        ]
        if not disks:
            return
        click.echo()
        say("`diskguard qualify` proves that a disk really sleeps, in a few minutes and up to 3 spin-ups.")
        if not self._asking.agrees("Qualify some disks now?", default=False):
            return
        for disk in disks:
            if self._asking.agrees(f"Qualify {disk.name}?"):
                try:
                    found = try_disk(disk, self._topology, config)
                except DiskguardError as error:
                    say(f"Not now: {error}")
                else:
                    say(verdict(disk, found))
                    self.set({"disks": {disk.id: settings_for(disk, found)}})

    def tools_to_turn_off(self) -> list[Tool]:
        chosen = []
        click.echo()
        for tool in predecessors.at_work(self.machine):
            if tool.kept_because:
                say(f"Keeping {tool.name}: {tool.kept_because}.")
            elif self._asking.agrees(f"Turn {tool.name} off, once diskguard shows that it does its work?"):
                chosen.append(tool)
        return chosen

    def may_test_script(self) -> bool:
        """Asks whether the test warning may run notify.exec. Without a person to ask, it may not."""
        if not (command := self.config.notify.exec):
            return False
        say(
            f"The test warning leaves out {command[0]} unless you allow it (--test-exec). "
            "Such a script may do anything, even halt the machine."
        )
        return self._asking.agrees("Run it as a test?", default=False)

    def files(self) -> list[FileChange]:
        config = FileChange(self._path, self._before, self._whole_text)
        return [change for change in (self._urls, config) if change and change.before != change.after]

    def without_new_script(self) -> FileChange | None:
        """The config that stands until smartd's script may be added. None if there is none to add."""
        return FileChange(self._path, self._before, self._text) if self._script else None


def _any_own_policy(written: set[KeyPath]) -> bool:
    """True if an array has its own policy, which may still need the timeouts."""
    return any(len(path) > 1 and path[-1] == "policy" for path in written)


def _without_timers(imported: Imported) -> Imported:
    """hd-idle's choice of disks, without its idle times."""

    def kept(section: Overrides) -> Overrides:
        pairs = (
            (k, kept(v) if isinstance(v, dict) else v) for k, v in section.items() if k not in _TIMER_KEYS
        )
        return {key: value for key, value in pairs if value != {}}

    notes = [note for note in imported.notes if "policy: timeout" not in note and "min_idle" not in note]
    left_out = "Its idle times are left out, so that diskguard learns when to stop each disk."
    return Imported(kept(imported.settings), [*notes, left_out])
