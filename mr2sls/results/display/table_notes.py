"""Word the notes under a table of several fits: its legend, and the fits' warnings."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence

_ERRORS = {
    "both": "multiple-LATEs-robust (MR) in parentheses, conventional (C) in brackets",
    "mr": "multiple-LATEs-robust (MR) in parentheses",
    "conventional": "conventional (C) in parentheses",
}
_NUMBER = re.compile(r"(?<= )(\d(?:[\d,.]*\d)?%?)(?=[ ,.])")
_SENTENCE_END = re.compile(r"(?<=\.) (?=[A-Z])")


def legend(
    std_errors: str, stars: Sequence[float], is_jackknife: Mapping[str, bool]
) -> Iterator[str]:
    """Yield the sentences that explain the standard errors and the stars."""
    jackknifed = [heading for heading, marked in is_jackknife.items() if marked]
    if len(jackknifed) < len(is_jackknife):
        yield f"Standard errors: {_ERRORS[std_errors]}."
    if jackknifed:
        yield (
            f"In {', '.join(jackknifed)}, the parentheses hold jackknife standard errors, and "
            "tests use Student's t with df degrees of freedom."
        )
    if stars:
        levels = (f"{'*' * count} p < {p:g}" for count, p in enumerate(stars, start=1))
        which = "Stars use the standard errors in parentheses: " * (std_errors == "both")
        yield f"{which}{', '.join(levels)}."


def for_readers(clusters: Mapping[str, str], weak: Sequence[str], shows_mr: bool) -> Iterator[str]:
    """Yield what a paper's readers need besides. `clusters` has each column's cluster variables."""
    for by in dict.fromkeys(filter(None, clusters.values())):
        headings = [heading for heading, own in clusters.items() if own == by]
        subject = f"In {_joined(headings)}, they" if len(headings) < len(clusters) else "They"
        yield f"{subject} are clustered by {by}."
    if shows_mr:
        yield (
            "MR allows the instruments to identify different local average treatment effects "
            "(Lee 2018)."
        )
    if weak:
        yield f"The errors assume a strong first stage, which is in doubt in {_joined(weak)}."


def warnings_once(by_heading: Mapping[str, Sequence[str]]) -> list[str]:
    """Return each warning once, after the headings of the fits that have it.

    Warnings that differ in one number are merged, and advice that was given already is left out.
    """
    alike: dict[tuple[object, ...], dict[str, list[str]]] = {}
    for heading, warnings in by_heading.items():
        seen: Counter[tuple[str, ...]] = Counter()
        for pieces in map(_NUMBER.split, warnings):  # words and numbers in turn
            seen[words := tuple(pieces[::2])] += 1
            alike.setdefault((words, seen[words]), {})[heading] = pieces
    remarks, said = [], dict[str, str]()
    for headings, text in (each for group in alike.values() for each in _merged(group)):
        sentences, earlier = _SENTENCE_END.split(text), None
        while len(sentences) > 1 and said.get(sentences[-1], headings[0]) != headings[0]:
            earlier = said[sentences.pop()]
        said = dict.fromkeys(sentences, headings[0]) | said
        rest = f" The rest is as for {earlier}." if earlier else ""
        remarks.append(f"{', '.join(headings)}: {' '.join(sentences)}{rest}")
    return remarks


def _merged(group: dict[str, list[str]]) -> Iterator[tuple[list[str], str]]:
    """Yield the headings and the text of warnings that have the same words."""
    slots = list(zip(*group.values(), strict=True))
    if sum(len(set(slot)) > 1 for slot in slots) <= 1:
        yield list(group), "".join(_each_value(slot, group) for slot in slots)
        return
    texts = {heading: "".join(pieces) for heading, pieces in group.items()}
    for text in dict.fromkeys(texts.values()):
        yield [heading for heading, own in texts.items() if own == text], text


def _each_value(values: Sequence[str], headings: Iterable[str]) -> str:
    if len(set(values)) == 1:
        return values[0]
    return _joined(
        [f"{value} in {heading}" for value, heading in zip(values, headings, strict=True)]
    )


def _joined(items: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))
