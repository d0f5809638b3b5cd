"""Whether a request was allowed to fail."""

from __future__ import annotations

from collections.abc import Sequence

from .clients import Attempt
from .faults import Fault
from .fleet import ORIGIN, upstream_of

LONGEST_DNS_RETRY = 13  # seconds: the pause between two attempts, and an attempt
REPLACED = "the origin had replaced the version being sent"


def _cannot_know_its_parents(name: str, attempt: Attempt, faults: Sequence[Fault]) -> bool:
    """It started while DNS was away, and its own note of the last answers may be damaged."""
    own = [fault for fault in faults if fault.target == (name,) and fault.began <= attempt.ended]
    since = attempt.began - LONGEST_DNS_RETRY
    outages = [one for one in faults if one.kind == "dns" and one.overlaps(since, attempt.ended)]
    starts = [fault.ended for fault in own if "kill" in fault.kind]
    return any(harm.kind in ("damaged index", "kill and damage") and harm.began <= start
               and outage.overlaps(start - 1, start + 1)
               for outage in outages for start in starts for harm in own)


def excuse(attempt: Attempt, faults: Sequence[Fault]) -> str | None:
    """A path counts if all its nodes and links worked from the request's start to its end."""
    during = [fault for fault in faults if fault.overlaps(attempt.began, attempt.ended)]
    down = {fault.target[0] for fault in during if fault.stops_its_host}
    cut = {(fault.target[0], other) for fault in during for other in fault.target[1:]}

    def reaches_origin(name: str) -> bool:
        return name == ORIGIN or name not in down and any(
            reaches_origin(above) for above in upstream_of(name)
            if (name, above) not in cut
            and (above == ORIGIN or not _cannot_know_its_parents(name, attempt, faults)))

    if attempt.node in down:
        return "its own stub was down"
    if not reaches_origin(attempt.node):
        return "no path led to the origin"
    # One reply has one version. The next request must then get further.
    version, earlier = attempt.version, attempt.earlier
    again = earlier and earlier.version is version and excuse(earlier, faults) == REPLACED
    if version and version.replaced_at < attempt.ended and not again:
        return REPLACED
    return None
