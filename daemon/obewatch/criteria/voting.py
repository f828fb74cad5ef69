"""From the free-field sensors' verdicts to the site's."""

from collections.abc import Sequence

from obewatch.core.messages import Verdict
from obewatch.core.settings.site import Role


def votes(role: Role) -> bool:
    """Whether a sensor in this role has a say in the site's verdict."""
    return role == "free-field"


def vote(verdicts: Sequence[Verdict], needed: int) -> Verdict:
    """The verdict on an event that has ended."""
    exceeded, cleared = verdicts.count("exceeded"), verdicts.count("not_exceeded")
    unknown = len(verdicts) - exceeded - cleared
    if exceeded >= needed:
        return "exceeded"
    if cleared < needed or (exceeded > 0 and exceeded + unknown >= needed):
        return "indeterminate"
    return "not_exceeded"


def foundations_vote(verdicts: Sequence[Verdict]) -> Verdict:
    """Under the fallback, any one foundation sensor can exceed, and it takes them all to clear."""
    if "exceeded" in verdicts:
        return "exceeded"
    return "not_exceeded" if set(verdicts) == {"not_exceeded"} else "indeterminate"
