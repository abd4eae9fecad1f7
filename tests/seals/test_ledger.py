"""The ledger keeps what was put, and survives damage to its own files."""

import errno
import os
import random
import struct

import pytest

from diskguard.errors import InputError
from diskguard.seals import journal
from diskguard.seals.files import Harm
from diskguard.seals.keys import Span, key_of, path_of
from diskguard.seals.ledger import Ledger
from diskguard.seals.trie import layout


def some_entries(count, seed=1):
    rng, folders, entries = random.Random(seed), [b""], {}
    while len(entries) < count:
        name = bytes(rng.choices(b"ab.\x01\xff\n ", k=rng.randint(1, 12)))
        if rng.random() < 0.15:
            folders.append(rng.choice(folders) + b"/" + name)
        else:
            entries[key_of(rng.choice(folders) + b"/" + name)] = rng.randbytes(73)
    return sorted(entries.items())


def written(folder, entries):
    ledger = Ledger(folder, writing=True)
    for entry in entries:
        ledger.put(*entry)
    ledger.rewrite()
    return (folder / "ledger").read_bytes()


def read_back(folder, data):
    (folder / "ledger").write_bytes(data)
    harm = Harm()
    return list(Ledger(folder).entries(harm=harm)), harm


def overwritten(data, at, new):
    return data[:at] + new + data[at + len(new) :]


def node_at(data, at):
    """Its identifier, child, sibling, arc, key and size, as the reference describes them."""
    identifier, child, sibling, arc, _, value_bytes, key_bytes = struct.unpack_from("<5IBH", data, at)
    key = data[at + 23 : at + 23 + key_bytes % 0x8000]
    return identifier, child, sibling, arc, key, 23 + len(key) + value_bytes


def nodes(data):
    at, end = layout.ROOT, layout.Label.decode(data[: layout.ROOT]).end
    while at < end:
        yield at, (size := node_at(data, at)[-1])
        at += size


@pytest.mark.parametrize("count", [0, 1, 2, 700])
def test_what_is_written_is_read_back_unharmed(tmp_path, count):
    entries = some_entries(count)
    assert read_back(tmp_path, written(tmp_path, entries)) == (entries, Harm())
    assert Ledger(tmp_path).is_intact()


def test_the_links_spell_every_path_and_the_arcs_visit_every_node_in_davis_order(tmp_path):
    entries = some_entries(300)
    data, paths, visited = written(tmp_path, entries), [], [layout.ROOT]

    def traverse(parent, path):
        children = [node_at(data, parent)[1]]
        while not node_at(data, children[-1])[0] & layout.NO_SIBLING:
            children.append(node_at(data, children[-1])[2])
        assert node_at(data, children[-1])[2] == parent
        visited.extend(children)
        for at in children:
            its_path = path + b"/" + node_at(data, at)[4].rpartition(b"\0")[2]
            if node_at(data, at)[0] & layout.NO_CHILD:
                paths.append(its_path)
            else:
                traverse(at, its_path)

    traverse(layout.ROOT, b"")
    assert paths == [path_of(key) for key, _ in entries]
    assert [node_at(data, at)[3] for at in visited] == [*visited[1:], layout.ROOT]


def test_any_changes_and_any_span_agree_with_a_dictionary(tmp_path):
    rng, keys, model = random.Random(2), [key for key, _ in some_entries(400)], {}
    ledger = Ledger(tmp_path, writing=True)
    for _ in range(60):
        for key in sorted(rng.sample(keys, 40), reverse=rng.random() < 0.1):
            model[key] = rng.choice([b"", rng.randbytes(73), rng.randbytes(105)])
            ledger.put(key, model[key])
        if rng.random() < 0.3:
            ledger.sync()
            ledger = Ledger(tmp_path, writing=True)
        span = Span(*sorted(rng.sample(keys, 2)))
        assert list(ledger.entries(span)) == sorted(e for e in model.items() if e[1] and span.holds(e[0]))
        assert ledger.get(span.start) == (model.get(span.start) or None)


def test_any_one_node_may_be_destroyed(tmp_path):
    entries, rng = some_entries(130), random.Random(3)
    data = written(tmp_path, entries)
    for at, size in nodes(data):
        found, harm = read_back(
            tmp_path, overwritten(data, at, rng.choice([bytes(size), rng.randbytes(size)]))
        )
        assert (found, harm.lost) == (entries, 0)
        assert harm.corrected and not Ledger(tmp_path).is_intact()


def test_a_wrong_pointer_in_every_node_is_outvoted_without_the_parity(tmp_path):
    entries, rng = some_entries(300), random.Random(4)
    data = written(tmp_path, entries)
    places = [at for at, _ in nodes(data)]
    data = overwritten(data, len(data) - layout.ROOT - 16384, bytes(16384))
    for at in places:
        data = overwritten(data, at + 4 * rng.randrange(4), struct.pack("<I", rng.choice(places) + 1))
    assert read_back(tmp_path, data) == (entries, Harm(corrected=len(places)))
    assert [Ledger(tmp_path).get(key) for key, _ in entries[::7]] == [value for _, value in entries[::7]]


def test_any_one_sector_may_be_lost_or_unreadable(tmp_path, monkeypatch):
    entries = some_entries(500)
    data, pread = written(tmp_path, entries), os.pread
    for at in range(0, len(data), 4096):
        found, harm = read_back(tmp_path, overwritten(data, at, bytes(min(4096, len(data) - at))))
        assert (found, harm.lost) == (entries, 0)

    def failing(descriptor, size, at):
        if at < 12288 and at + size > 8192:
            raise OSError(errno.EIO, "Input/output error")
        return pread(descriptor, size, at)

    monkeypatch.setattr(os, "pread", failing)
    assert read_back(tmp_path, data)[0] == entries


def test_worse_damage_costs_only_what_it_hit_and_is_counted(tmp_path):
    entries = some_entries(3000)
    data = written(tmp_path, entries)
    found, harm = read_back(tmp_path, overwritten(data, 0, bytes(60_000)))  # with the topmost folders
    hit = sum(at < 60_000 for at, _ in nodes(data))
    assert set(found) < set(entries)
    assert 0 < harm.lost == len(entries) - len(found) <= hit + layout.ANCHOR_EVERY
    ledger = Ledger(tmp_path, writing=True)
    ledger.rewrite()
    assert (list(ledger.entries()), ledger.harm.lost, ledger.is_intact()) == (found, harm.lost, True)
    assert (tmp_path / "ledger.damaged").exists()


def test_the_nodes_outlast_both_labels(tmp_path):
    entries = some_entries(300)
    found, harm = read_back(tmp_path, overwritten(written(tmp_path, entries), 0, bytes(20))[:-100])
    assert found == entries and harm


def mangled(data, rng):
    for _ in range(rng.randint(1, 12)):
        at, size = rng.randrange(len(data)), rng.choice([1, 4, 100, 4096, 20_000])
        source = rng.randrange(len(data))
        data = overwritten(data, at, rng.choice([bytes(size), rng.randbytes(size), data[source:][:size]]))
    return data[: rng.randrange(len(data))] if rng.random() < 0.2 else data


def test_no_damage_to_the_trie_yields_a_wrong_entry_or_a_silent_loss(tmp_path):
    entries = some_entries(400)
    data = written(tmp_path, entries)
    for seed in range(150):
        found, harm = read_back(tmp_path, mangled(data, random.Random(seed)))
        assert found == sorted(set(found) & set(entries))
        assert found == entries or harm.lost
        key, value = entries[seed]
        assert Ledger(tmp_path).get(key) in (value, None)


def test_no_damage_to_the_journal_yields_a_wrong_entry(tmp_path):
    entries, ledger = some_entries(400), Ledger(tmp_path, writing=True)
    for entry in entries:
        ledger.put(*entry)
    ledger.sync()
    data = (tmp_path / "journal").read_bytes()
    for seed in range(100):
        (tmp_path / "journal").write_bytes(mangled(data, random.Random(seed)))
        found = list(Ledger(tmp_path).entries())
        assert found == sorted(set(found) & set(entries))
    (tmp_path / "journal").write_bytes(overwritten(data, 5000, b"?"))
    assert len(list(Ledger(tmp_path).entries())) == len(entries) - 1
    assert not Ledger(tmp_path).is_intact()
    (tmp_path / "journal").write_bytes(data[:-9])  # as after a crash, which is no damage
    ledger = Ledger(tmp_path, writing=True)
    ledger.put(*entries[-1])
    ledger.sync()
    assert Ledger(tmp_path).is_intact() and list(Ledger(tmp_path).entries()) == entries


def test_a_rewrite_that_fails_leaves_the_old_ledger(tmp_path, monkeypatch):
    entries = some_entries(50)
    written(tmp_path, entries[:-1])
    ledger = Ledger(tmp_path, writing=True)
    ledger.put(*entries[-1])

    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(layout.Parity, "write", full)
    with pytest.raises(OSError, match="No space"):
        ledger.rewrite()
    assert list(Ledger(tmp_path).entries()) == entries
    assert sorted(path.name for path in tmp_path.iterdir()) == ["journal", "ledger"]


@pytest.mark.parametrize("module", [layout, journal])
def test_a_newer_format_is_refused_and_left_alone(tmp_path, monkeypatch, module):
    with monkeypatch.context() as patch:
        patch.setattr(module, "VERSION", 2)
        written(tmp_path, some_entries(5))
        ledger = Ledger(tmp_path, writing=True)
        ledger.put(key_of(b"/a"), b"x")
        ledger.sync()
    with pytest.raises(InputError, match="from a newer diskguard"):
        Ledger(tmp_path, writing=True)
