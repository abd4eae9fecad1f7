"""What a link's CRC and a memory's ECC make of flipped bits. Both are linear, so the data does not matter."""

import zlib
from collections import defaultdict
from collections.abc import Collection
from enum import Enum, auto
from functools import reduce
from operator import xor

FRAME_BYTES = 8192  # the most data in one SATA frame
FRAME_BITS = 8 * (FRAME_BYTES + 4)
WORD_BITS = 72  # 64 of data and 8 of check
PAGE_BITS = 512 * WORD_BITS
_SENT = bytes(FRAME_BYTES) + zlib.crc32(bytes(FRAME_BYTES)).to_bytes(4, "little")


class Ecc(Enum):
    """What becomes of a read from memory."""

    CORRECTED = auto()
    DETECTED = auto()  # beyond repair, so the data is not used
    MISSED = auto()  # wrong data is taken for right


def crc_detects(flipped: Collection[int]) -> bool:
    """Whether CRC-32 rejects a frame in which these bits were flipped on the way."""
    frame = bytearray(_SENT)
    for bit in flipped:
        frame[bit // 8] ^= 1 << bit % 8
    return zlib.crc32(frame[:-4]) != int.from_bytes(frame[-4:], "little")


def ecc_verdict(flipped: Collection[int]) -> Ecc:
    """What ECC makes of these flipped bits.

    For a page under an extended Hamming code, which corrects one bit of a word and detects two.
    """
    words = defaultdict(list)
    for bit in flipped:
        words[bit // WORD_BITS].append(bit % WORD_BITS)
    verdicts = set(map(_word_verdict, words.values()))
    return next((verdict for verdict in (Ecc.DETECTED, Ecc.MISSED) if verdict in verdicts), Ecc.CORRECTED)


def _word_verdict(flipped: list[int]) -> Ecc:
    syndrome = reduce(xor, flipped)
    if len(flipped) % 2 == 0:
        return Ecc.DETECTED if syndrome else Ecc.MISSED
    if syndrome >= WORD_BITS:
        return Ecc.DETECTED
    # Any odd count looks like one error, and the decoder flips the bit that the syndrome names.
    return Ecc.CORRECTED if len(flipped) == 1 else Ecc.MISSED
