"""Files of each format version go on opening whole."""

import hashlib
from pathlib import Path

from diskguard.seals.book import SealBook


def test_version_1_opens_whole():
    with SealBook(Path(__file__).with_name("format-1")) as book:
        seals = dict(book.seals())
        assert [seal.sha256 for seal in seals.values()] == [
            hashlib.sha256(b"%d" % n).digest() for n in range(70)
        ]
        assert [path for path, seal in seals.items() if seal.damaged] == [b"/srv/photos/2021/42.jpg"]
        assert book.may_vote(seals[b"/srv/photos/2022/69.jpg"], ["uuid"])
        assert book.summary.paths[b"/srv/photos"].coverage.sealed == 70
        assert book.ledger.is_intact() and not book.summary.ledger_lost
