"""What the subscriber and the pagers were told of each earthquake, against the truth."""

from collections import Counter
from datetime import datetime

from tests.chaos.pagers import RECIPIENTS, WORKING

LATCHING = ("exceeded", "indeterminate")
WRONG = (
    "false exceeded",
    "false not_exceeded",
    "lost verdict",
    "verdict not paged to the working recipient",
    "verdict not paged to a mended recipient",
)


class Earthquake:
    """`truth` is the document of the clean packets, and `damage` is what they lost for good."""

    def __init__(self, truth, damage, heard, pagers):
        self.truth, self.damage, self._heard, self._pagers = truth, damage, heard, pagers
        self.latch_lost = self.page_held_up = False

    @property
    def documents(self):
        def overlaps(document):
            start, end = (datetime.fromisoformat(document[key]) for key in ("start", "end"))
            return start < self.truth.end and self.truth.start < end

        return list(filter(overlaps, self._heard.all("event")))

    @property
    def ids(self):
        return {document["event_id"] for document in self.documents}

    @property
    def verdict(self):
        """The last word."""
        documents = [document for document in self.documents if not document["merged_into"]]
        last = max(documents, key=lambda document: document["revision"], default={"open": True})
        return "nothing" if last["open"] else last["verdict"]

    @property
    def settled(self):
        verdict = self.verdict
        return verdict == self.truth.verdict or (self.damage and verdict == "indeterminate")

    @property
    def alarmed(self):
        """Each verdict that raised an alarm, even if a later revision has changed it."""
        ids = self.ids
        kinds = {alarm["kind"] for alarm in self._heard.all("alarm") if alarm["event_id"] in ids}
        return {verdict for verdict in LATCHING if f"obe_{verdict}" in kinds}

    def paged(self, *recipients):
        """Whether they have each been paged with every such verdict."""
        alarmed, span = self.alarmed, (self.truth.start, self.truth.end)
        return all(alarmed <= set(self._pagers.verdicts(each, *span)) for each in recipients)


def score(earthquakes, heard):
    outcomes, proven = Counter(dict.fromkeys(WRONG, 0)), set()
    for quake in earthquakes:
        verdict, exceeded = quake.verdict, quake.truth.verdict == "exceeded"
        if exceeded:
            proven |= quake.ids
        cleared = any(document["verdict"] == "not_exceeded" for document in quake.documents)
        unannounced = verdict != "not_exceeded" and verdict not in quake.alarmed
        outcomes["false not_exceeded"] += cleared and bool(quake.damage or exceeded)
        outcomes["lost verdict"] += unannounced or quake.latch_lost
        outcomes[WRONG[3]] += quake.page_held_up or not quake.paged(WORKING)
        outcomes[WRONG[4]] += not quake.paged(*RECIPIENTS[1:])
        outcomes["earthquakes"] += 1
        outcomes["earthquakes that exceeded"] += exceeded
        outcomes["verdicts to be paged"] += len(quake.alarmed)
        if verdict == "indeterminate":
            verdict += f" after {quake.damage}" if quake.damage else " with every record sent"
        outcomes[verdict] += 1
    claims = heard.all("event", verdict="exceeded") + heard.all("obe", state="exceeded")
    outcomes["false exceeded"] = len({claim["event_id"] for claim in claims} - proven)
    return outcomes
