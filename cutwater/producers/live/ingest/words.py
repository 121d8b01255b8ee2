"""What a word says of an op: a field's value, or a type such as `UserUnfollowed` or `follow.deleted.v1`."""

import functools
import re
from typing import NamedTuple

from cutwater.graph_io.fields import AMBIGUOUS_WORDS, OP_WORDS
from cutwater.schemas.events import DELETE, INSERT

PLAIN, HINT, DOUBT = 251, 252, 253
"""The op of a word that says nothing, of one that might end an edge, and of a delete of an unknown thing."""
REMOVAL = re.compile(r"un(?:follow|friend|subscrib|link|block|like)|delet|remov|disconnect", re.IGNORECASE)

_VERBS = {word: op for word, op in OP_WORDS.items() if word.isalpha() and word not in AMBIGUOUS_WORDS}
_ENDINGS = re.compile(
    r"(?:cancel|revok|revoc|destroy|expir|terminat|retract|withdr|detach|dissol|purg|eras|reject|evict|undo"
    r"|deactivat|tombstone|defriend|unassign|unjoin)\w*|(?:drop|stop|sever|ban|end|kick|leave)(?:[pn]?ed|s)?"
    r"|left|not|no|quit|break|breakup|broken|cut|lost"
)
_VERTEX = re.compile("user|account|node|vertex|profile|member|person|customer")
_FILLERS = {"event", "evt", "message", "msg", "record", "value", "payload", "action", "op", "type", "was"}
_VERSION = re.compile(r"(?:(?<![A-Za-z\d])[vV]|(?<=[a-z])V)\d+(?:(?:alpha|beta)\d*)?(?![a-z])")
_DOMAIN = re.compile(r"^(?:com|org|net|io|dev)\.[^.]+\.")
_SEPARATOR, _TOKEN = re.compile(r"[./:$]"), re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+")


class Meaning(NamedTuple):
    op: int
    subject: str = ""
    """What the word makes or ends, as a stem: `follow`, in `follow.created` and in `FollowerRemoved`."""


@functools.lru_cache(4096)
def spellings(word: str) -> tuple[str, ...]:
    """How a user may give a word: whole or by its last dotted parts, with or without its version."""
    wholes = word.strip().lower(), unversioned(word)
    return *wholes, *(each[at.end() :] for each in wholes for at in _SEPARATOR.finditer(each))


def unversioned(word: str) -> str:
    return re.sub(r"\.{2,}", ".", _VERSION.sub("", word)).strip().rstrip("._").lower()


@functools.lru_cache(4096)
def meaning_of(word: str) -> Meaning:
    """Read the op in a name, from a verb at its end or at the start of a last part that has two words."""
    if (whole := word.strip().lower()) in OP_WORDS and whole not in _VERBS:
        return Meaning(OP_WORDS[whole])
    parts = [
        own for part in _SEPARATOR.split(_DOMAIN.sub("", _VERSION.sub("", word))) if (own := _tokens(part))
    ]
    if not parts:
        return Meaning(PLAIN)
    last = parts[-1]
    if {"follow", "unfollow"} <= {each.removesuffix("ed").removesuffix("s") for each in last} or {
        INSERT,
        DELETE,
    } <= {_VERBS.get(each) for each in last if "follow" not in each}:
        return Meaning(HINT)  # a type for both ops, such as FollowOrUnfollow
    if len(last) == 2 and last[0] in _VERBS and not last[1].endswith("ed"):
        last = last[::-1]
    *others, verb = (*(token for part in parts[:-1] for token in part), *last)
    meaning = _said_by(verb, others, is_alone=len(last) == 1)
    if meaning.op != PLAIN:
        return meaning
    if any(map(REMOVAL.match, (*others, verb))):
        return Meaning(DOUBT)
    return Meaning(HINT if REMOVAL.search(word) or any(map(_ENDINGS.fullmatch, (*others, verb))) else PLAIN)


def is_opposite(word: str, other: str) -> bool:
    """Whether a word is the other with a prefix that undoes it, as `unpin` is to `pin`."""
    tokens, others = ({*_tokens(each)} for each in (word, other))
    return any(prefix + token in tokens - others for token in others for prefix in ("un", "dis", "de"))


def _said_by(verb: str, others: list[str], is_alone: bool) -> Meaning:
    """What a name's last word says, or PLAIN if the others leave that in doubt."""
    op, noun = _VERBS.get(verb, PLAIN), others[-1] if others else ""
    if op == INSERT and "follow" not in verb and _VERBS.get(noun) == DELETE and "follow" in noun:
        verb, op, others, is_alone = noun, DELETE, others[:-1], True  # an unfollow was created
    if op == PLAIN or any(REMOVAL.match(each) or _ENDINGS.fullmatch(each) for each in others):
        return Meaning(PLAIN)
    if "follow" in verb:
        return Meaning(op, "follow") if is_alone or _VERTEX.fullmatch(noun) else Meaning(PLAIN)
    if op == DELETE and _VERTEX.fullmatch(noun):
        return Meaning(DOUBT)
    return Meaning(op, re.sub("(?:er|ing|ed|ship)?s?$", "", noun, count=1))


def _tokens(part: str) -> list[str]:
    words = " ".join(_TOKEN.findall(part)).lower()
    return [each for each in re.sub(r"\bun ", "un", words).split() if each not in _FILLERS]
