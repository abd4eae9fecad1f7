"""Runs mmdebstrap on this machine's own Debian source."""

import subprocess
from pathlib import Path


def run(*command: str | Path, cwd: Path | None = None) -> str:
    done = subprocess.run(command, capture_output=True, text=True, cwd=cwd, check=False)
    if done.returncode:
        raise RuntimeError(f"{command[0]} failed:\n{done.stdout[-2000:]}{done.stderr[-4000:]}")
    return done.stdout


def bootstrap(suite: str, packages: list[str], target: str | Path, *options: str) -> None:
    include = "--include=" + ",".join(packages)
    common = ("--variant=apt", include, "--dpkgopt=force-unsafe-io")
    run("mmdebstrap", *common, *options, suite, target, *_sources(suite))


def _sources(suite: str) -> list[str]:
    """This machine's Debian sources, turned to `suite`. ZFS is in contrib."""
    line = "$(ORIGIN) $(CODENAME) $(REPO_URI)"
    listed = run("apt-get", "indextargets", "--format", line, "Identifier: Packages", "Component: main")
    sources = set()
    for origin, codename, *address in (entry.split() for entry in listed.splitlines()):
        _, dash, pocket = codename.partition("-")
        if origin == "Debian" and address and pocket in ("", "updates", "security"):
            sources.add(f"deb {address[0]} {suite}{dash}{pocket} main contrib")
    if not sources:
        raise RuntimeError("apt knows no Debian source. Build the guest on Debian, after apt-get update.")
    return sorted(sources)
