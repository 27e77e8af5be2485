"""One issue of a report: its rules, the user's own fields, the reviews, and what has changed."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

from dolfinx_fwi.case.rules import Rules, parsed_rules
from dolfinx_fwi.inspection.result import ACCEPTED
from dolfinx_fwi.runtime.errors import InputError
from dolfinx_fwi.runtime.log import printable

# These fields have flags of their own, and are keys of the summary too.
USUAL_FIELDS = ("part", "operator", "procedure")


def now() -> str:
    """Return the local time with its zone, to the second."""
    return datetime.now().astimezone().isoformat(timespec="seconds")


def checked_fields(fields: Mapping[str, str], source: str) -> dict[str, str]:
    """Return a user's own fields, with control characters spelt out. `source` names them."""
    if not all(str(name).strip() for name in fields):
        raise InputError(f'{source}: a field needs a name, as in "Serial number".')
    checked = {}
    for name, text in fields.items():
        title = printable(str(name).strip())
        checked[title.lower() if title.lower() in USUAL_FIELDS else title] = printable(str(text))
    return checked


def fields_as_facts(fields: Mapping[str, str]) -> dict[str, Any]:
    """Return their entries in summary.json."""
    usual = {name: text for name, text in fields.items() if name in USUAL_FIELDS}
    return {**usual, "fields": dict(fields)}


@dataclass(frozen=True)
class Review:
    """What a named person has said of the part, or of the flaw or indication of some number.

    Attributes:
        lapsed: Why their call no longer counts, if it does not.
    """

    by: str
    why: str
    date: str
    flaw: int | None = None
    classed_as: str | None = None
    lapsed: str | None = None

    @classmethod
    def from_facts(cls, facts: Mapping[str, Any]) -> "Review":
        """Return the inverse of `as_facts`."""
        return cls(*(facts[key] for key in ("by", "why", "date", "flaw", "as", "lapsed")))

    def as_facts(self) -> dict[str, Any]:
        """Return the review's entry in summary.json."""
        who = {"by": self.by, "why": self.why, "date": self.date}
        return who | {"flaw": self.flaw, "as": self.classed_as, "lapsed": self.lapsed}


class HistoryLine(NamedTuple):
    """A revision in a report's history. An earlier release noted no date and no version."""

    revision: int
    change: str
    issued: str | None = None
    version: str | None = None
    decision: str | None = None

    @classmethod
    def new(cls, revision: int, change: str) -> "HistoryLine":
        """Return the identity of one which is issued now."""
        return cls(revision, change, now(), version("dolfinx-fwi"))


@dataclass(frozen=True)
class Revision:
    """The `history` ends with this one's own line, and the `reviews` are in order of time."""

    history: tuple[HistoryLine, ...]
    rules: Rules | None
    fields: dict[str, str]
    reviews: tuple[Review, ...] = ()

    @classmethod
    def first(cls, rules: Rules | None, fields: Mapping[str, str]) -> "Revision":
        """Return the first revision of a new inspection."""
        return cls((HistoryLine.new(1, "First issue."),), rules, dict(fields))

    @classmethod
    def from_summary(cls, summary: Mapping[str, Any], number: int) -> "Revision":
        """Return the revision of any release. One that had no revisions gets the `number`."""
        if "revisions" not in summary:
            line = HistoryLine(number, "Issued earlier.", decision=summary.get("decision"))
            usual = {name: summary[name] for name in USUAL_FIELDS if name in summary}
            return cls((line,), None, summary.get("fields", usual))
        rules = summary["rules"]
        return cls(
            history=tuple(HistoryLine(**each) for each in summary["revisions"]),
            rules=parsed_rules(rules["text"], Path(rules["name"])) if rules else None,
            fields=dict(summary["fields"]),
            reviews=tuple(map(Review.from_facts, summary["reviews"])),
        )

    @property
    def number(self) -> int:
        """Revisions count from 1."""
        return self.history[-1].revision

    @property
    def counting(self) -> dict[int, Review]:
        """For each flaw or indication that has been classed, the review that counts."""
        return {each.flaw: each for each in self.reviews if each.flaw and not each.lapsed}

    @property
    def calls(self) -> dict[int, str]:
        """What each of those has been classed as."""
        return {flaw: each.classed_as for flaw, each in self.counting.items() if each.classed_as}

    def followed_by(self, change: str) -> "Revision":
        """Return the next one, with nothing else changed."""
        return replace(self, history=(*self.history, HistoryLine.new(self.number + 1, change)))

    def reviewed(self, review: Review) -> "Revision":
        """Return the next one, with a further review. It replaces any call on the same flaw."""
        change = f"Reviewed by {review.by}."
        if review.flaw:
            change = f"{review.by} has classed No. {review.flaw} as {review.classed_as}."
        replaced = [each for each in self.reviews if each.flaw and each.flaw == review.flaw]
        earlier = self._lapsing(replaced, "a later review has replaced it")
        return replace(self.followed_by(change), reviews=(*earlier, review))

    def reissued(self, rules: Rules | None, fields: Mapping[str, str], why: str = "") -> "Revision":
        """Return the next one, or itself if nothing has changed and there is no other reason.

        Rules and fields that are not given stay. An acceptance lapses with its rules.
        """
        changes, reviews = [why] if why else [], self.reviews
        if rules and (self.rules is None or rules.as_facts() != self.rules.as_facts()):
            changes.append(f"Decided by other rules: {rules.as_facts()['name']}.")
        if rules and (self.rules is None or rules.model_dump() != self.rules.model_dump()):
            accepting = [each for each in reviews if each.classed_as == ACCEPTED]
            reviews = self._lapsing(accepting, "it was given under other rules")
        if changed := [name for name, text in fields.items() if self.fields.get(name) != text]:
            changes.append(f"Changed in the record: {', '.join(changed)}.")
        if not changes:
            return self
        return replace(
            self.followed_by(" ".join(changes)),
            rules=rules or self.rules,
            fields=self.fields | dict(fields),
            reviews=reviews,
        )

    def inspected_again(self, rules: Rules | None, fields: Mapping[str, str]) -> "Revision":
        """Return the next one, for new findings. Their numbers may mean other flaws."""
        calls = [each for each in self.reviews if each.flaw]
        without_calls = replace(self, reviews=self._lapsing(calls, "it was of earlier findings"))
        return without_calls.reissued(rules, fields, "Inspected again, from the checkpoint.")

    def _lapsing(self, some: list[Review], why: str) -> tuple[Review, ...]:
        return tuple(
            replace(each, lapsed=each.lapsed or why) if each in some else each
            for each in self.reviews
        )

    def decided(self, decision: str | None) -> "Revision":
        """Return the revision with the decision in its own line."""
        *earlier, own = self.history
        return replace(self, history=(*earlier, own._replace(decision=decision)))

    def as_facts(self) -> dict[str, Any]:
        """Return the revision's entries in summary.json."""
        return {
            **fields_as_facts(self.fields),
            "rules": self.rules.as_facts() if self.rules else None,
            "revision": self.number,
            "revisions": [line._asdict() for line in self.history],
            "reviews": [review.as_facts() for review in self.reviews],
        }
