"""What the tests of `replace` share: following its advice, under a write load whose data is checked."""

import json
from contextlib import contextmanager

# Rewrites a few files in each folder until told to stop, and notes the most members that an array lacked.
_LOAD = """
import hashlib, json, os, random, re, sys, time
sums, writes, lacking = {}, 0, 0
while not os.path.exists("/run/load.stop"):
    for folder in sys.argv[1:]:
        path, data = f"{folder}/load{random.randrange(20)}", os.urandom(40000)
        with open(path, "wb") as file:
            file.write(data), file.flush(), os.fsync(file.fileno())
        sums[path], writes = hashlib.md5(data).hexdigest(), writes + 1
        for whole, working in re.findall(r"\\[(\\d+)/(\\d+)\\]", open("/proc/mdstat").read()):
            lacking = max(lacking, int(whole) - int(working))
        time.sleep(0.3)
open("/run/load.tmp", "w").write(json.dumps({"sums": sums, "writes": writes, "lacking": lacking}))
os.rename("/run/load.tmp", "/run/load.json")
"""


@contextmanager
def write_load(guest, *folders):
    """Yields a dict that ends up with each file's sum, the count of writes, and the most members lacking."""
    outcome = {}
    guest.write("/run/load.py", _LOAD)
    guest.run(
        f"rm -f /run/load.stop /run/load.json; python3 /run/load.py {' '.join(folders)} &>/run/load.log &"
    )
    yield outcome
    guest.run("touch /run/load.stop; test ! -s /run/load.log || { cat /run/load.log; false; }")
    guest.wait_until("test -e /run/load.json")
    outcome.update(json.loads(guest.run("cat /run/load.json")))
    assert outcome["writes"] > len(folders)


def check_data(guest, sums):
    """Reads the files from the disks, not from memory."""
    listed = "".join(f"{digest}  {path}\n" for path, digest in sums.items())
    guest.run("sync; echo 3 >/proc/sys/vm/drop_caches; md5sum --quiet -c", stdin=listed)


def ask(guest, *arguments, expect=0):
    done = guest.attempt(f"diskguard replace {' '.join(map(str, arguments))} --json", timeout=600)
    assert done.code == expect, done.out + done.err
    return json.loads(done.out)


def follow(guest, script):
    guest.write("/run/replace.sh", script)
    return guest.run("sh /run/replace.sh 2>&1", timeout=1500)


def due(plan):
    """The titles of the steps that have commands and are not done."""
    return [step["title"] for step in plan["steps"] if step["commands"] and not step["done"]]
