"""The datasets of results in a universal file as fields. Listing them runs on rank 0."""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

from parmesh.fields.info import FieldInfo
from parmesh.formats.ideas import datasets, tables
from parmesh.formats.ideas.analysis import DATASETS, Analysis, read_analysis
from parmesh.formats.ideas.reader import read_slab, unread_results
from parmesh.formats.ideas.values import Dataset, point_order
from parmesh.formats.text.stream import Stream, open_stream
from parmesh.formats.text_fields.catalogue import Catalogue, Found, NoValuesError, Section
from parmesh.formats.text_fields.reader import FieldReader

_NUMBER = re.compile(r"[-+]?[0-9]+\.?[0-9]*(?:[eE][-+]?[0-9]+)?")


class _Listed(NamedTuple):
    """A dataset that has values."""

    analysis: Analysis
    # The most values at one point, over all layers.
    width: int
    section: Section


def _scan(path: str, variable: str | None) -> Catalogue:
    catalogue, listed, unread = Catalogue(), list[_Listed](), set[int]()
    with open_stream(path) as stream:
        for number, binary in datasets.dataset_numbers(stream, []):
            catalogue.has_mesh |= number in tables.NODES
            if binary:
                unread.add(number)
            elif number in DATASETS and not _is_at_end(stream):
                catalogue.covers.add(unread_results(number).what)
                try:
                    listed += _read_dataset(stream, number, catalogue)
                except NoValuesError:
                    unread.add(number)
            elif datasets.skip_dataset(stream, number):
                unread.add(number)
    catalogue.unread |= {unread_results(n).what for n in unread.intersection(tables.RESULTS)}
    catalogue.add_all(_named(listed), variable)
    return catalogue


def _is_at_end(stream: Stream) -> bool:
    """Whether the next line that is not blank closes the dataset."""
    return bool(re.match(rb"(?:\s*\n)? {0,7}-1[ \t]*\n", stream.peek(256)))


def _read_dataset(stream: Stream, number: int, catalogue: Catalogue) -> list[_Listed]:
    """Read a dataset to its end. It is listed if it has values that a field can hold."""
    analysis = read_analysis(stream, number)
    dataset = Dataset(number, analysis)
    section = Section(stream.bookmark(), dataset.values)
    if analysis.location in ("cells", "cell_nodes"):
        width = dataset.widest(stream)
    else:
        width = analysis.width * datasets.skip_dataset(stream, number)
    if width and analysis.location == "points":
        name = analysis.title or analysis.quantity or "Result"
        catalogue.skip(name, "lies at the points of p-elements")
        return []
    return [_Listed(analysis, width, section)] if width else []


def _stem(title: str) -> str:
    """A title without its numbers, which mostly count the steps."""
    return " ".join(_NUMBER.sub(" ", title).split()).strip(" _,:=-")


# What may tell apart datasets of one kind, from the least that does to the most.
_DISTINCTIONS: tuple[Callable[[Analysis], object], ...] = (
    lambda _: None,
    lambda each: _stem(each.title),
    lambda each: each.title,
    lambda each: (each.title, _stem(each.remark)),
)


def _series(listed: list[_Listed]) -> Iterator[list[_Listed]]:
    """The datasets that are steps of one field.

    They have the same kind of values, and different steps. Where steps repeat, titles decide.
    """
    alike: dict[object, list[_Listed]] = {}
    for each in listed:
        analysis = each.analysis
        kind = analysis.location, analysis.codes, analysis.is_complex, analysis.width
        alike.setdefault((kind, analysis.quantity or _stem(analysis.title)), []).append(each)
    for same in alike.values():
        for key in _DISTINCTIONS:
            parts: dict[object, list[_Listed]] = {}
            for each in same:
                parts.setdefault(key(each.analysis), []).append(each)
            if len({(key(each.analysis), each.analysis.step) for each in same}) == len(same):
                break
        yield from parts.values()


def _named(listed: list[_Listed]) -> Iterator[Found]:
    """A field is named by its datasets' title, or by its quantity if they have none or several."""
    series = list(_series(listed))
    titles = [{each.analysis.title for each in some} for some in series]
    uses = Counter(title for some in titles for title in some)
    for part, (some, own) in enumerate(zip(series, titles, strict=True)):
        first = some[0].analysis
        if len(own) > 1:
            name = first.quantity or _stem(first.title)
        elif uses[first.title] > 1 and first.quantity.lower() not in first.title.lower():
            name = f"{first.title} {first.quantity}".strip()
        else:
            name = first.title or first.quantity
        name = name or "Result"
        components = first.components(name, max(each.width for each in some))
        info = FieldInfo(name, first.location, components, first.is_complex, ())
        for analysis, _, section in some:
            case = analysis.title if len(own) > 1 and analysis.title else None
            yield Found("", info, replace(analysis.step, case=case), section, series=part)


_READER = FieldReader(_scan, point_order, read_slab)
open_fields, list_results = _READER.open_fields, _READER.list_results
