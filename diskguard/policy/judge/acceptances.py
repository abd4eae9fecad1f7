"""What the operator has accepted with `ack`, other than a disk's symptoms, which its Health keeps."""

from collections.abc import Callable, Iterable

from diskguard.policy.judge.concern import Concern


class Acceptances:
    """For each accepted concern, the count up to which it is no warning."""

    def __init__(self, counts: dict[str, int]) -> None:
        self.counts = counts  # by the concern's key

    def add(self, concerns: Iterable[Concern]) -> None:
        self.counts.update({each.key: each.count for each in concerns})

    def follow(self, concerns: Iterable[Concern], is_known: Callable[[str], bool]) -> None:
        """Lowers or ends each acceptance with its fault, so that a fault that comes back is news.

        `is_known` says whether a subject has been looked at, so that a fault that it lacks is really gone.
        """
        present = {each.key: each.count for each in concerns}
        for key, count in list(self.counts.items()):
            if key in present:
                self.counts[key] = min(count, present[key])
            elif is_known(key.rpartition(" ")[0]):
                del self.counts[key]
