"""This module tells what part each file plays in a series, before the states are put in order."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any

from dfitool.errors import DfiError, listing
from dfitool.states.conventions import in_any_case
from dfitool.states.header import Header
from dfitool.states.roles import Role, Use

#: By these global attributes CMIP, CORDEX and others tell models, experiments and members apart.
_EXPERIMENT_ATTRIBUTES = in_any_case(
    r"(driving_|sub_)?experiment(_id|_name)?|exp(_?id|_?name|ver)|case(_id|_?name)?"
    r"|(driving_)?(source_id|model_id|variant_label)|(driving_model_)?ensemble_member"
    r"|(ens(emble)?_)?member(_id|_number)?|perturbation_?number|realization"
    r"|(realization|initialization|physics|forcing)_index|initialization_method|physics_version"
)


def check_one_experiment(headers: Iterable[Header]) -> None:
    """Raise an error if the files of a series declare different experiments or members.

    A static file is free to, since archives keep one for all their experiments.
    """
    distinct = {id(header.attributes): header for header in headers if not header.is_static}
    keys = {key for header in distinct.values() for key in header.attributes}
    for key in sorted(filter(_EXPERIMENT_ATTRIBUTES.fullmatch, keys)):
        by_value = {_label(header.attributes.get(key, "")): header for header in distinct.values()}
        by_value.pop("", None)
        if len(by_value) > 1:
            (expected, first), (found, second), *_ = by_value.items()
            raise DfiError(
                f"{second.name} and {first.name} are of different experiments or members: "
                f"{key} is {found} against {expected}. Give the files of one run."
            )


def _label(value: Any) -> str:
    return str(value).strip(" \0").removesuffix(".0")


def with_static_marked(headers: Sequence[Header]) -> Sequence[Header]:
    """Return the headers, with those of static files marked so and their fields held constant.

    A static file tells no time, has one record, and holds no field that another file holds.
    """
    if all(header.time.instants is not None for header in headers):
        return headers
    contents = _contents(headers)
    holders = Counter(name for names in contents for name in names)
    are_static = [
        header.time.instants is None
        and header.records == 1
        and all(holders[name] == 1 for name in names)
        for header, names in zip(headers, contents, strict=True)
    ]
    if all(are_static):
        return headers
    return [
        _as_static(header) if is_static else header
        for header, is_static in zip(headers, are_static, strict=True)
    ]


def _contents(headers: Sequence[Header]) -> list[frozenset[str]]:
    """Return the names of the data that vary in each file."""
    distinct = {id(header.roles): header for header in headers}
    names = {
        key: frozenset(filter(header.varies, header.roles)) for key, header in distinct.items()
    }
    return [names[id(header.roles)] for header in headers]


def _as_static(header: Header) -> Header:
    # A file whose time merely cannot be read may have been meant as a part of one state.
    constant = Role(
        Use.OTHER,
        f"comes from {header.name}, which tells no time",
        varies=False,
        is_suspect=bool(header.time.names),
    )
    roles = {name: constant if header.varies(name) else role for name, role in header.roles.items()}
    return replace(header, roles=roles, is_static=True)


def parallel_sequences(headers: Sequence[Header]) -> list[list[Header]]:
    """Split undated files into sequences that hold different fields of the same states.

    Each sequence keeps the order given. A file that only adds or lacks some fields stays in its
    sequence. It is an error if sequences with no field in common differ in length.
    """
    sequences: dict[frozenset[str], list[Header]] = {}
    contents = _contents(headers)
    fullest_first = sorted(dict.fromkeys(contents), key=len, reverse=True)
    for header, names in zip(headers, contents, strict=True):
        fullest = next(fuller for fuller in fullest_first if names <= fuller)
        sequences.setdefault(fullest, []).append(header)
    lengths = {names: sum(file.records for file in files) for names, files in sequences.items()}
    if len(set(lengths.values())) == 1:
        return list(sequences.values())
    if any(first & second for first, second in combinations(sequences, 2)):
        return [list(headers)]
    counts = [
        f"{lengths[names]} of {listing(sorted(names), 3)} (as in {files[0].name})"
        for names, files in sequences.items()
    ]
    raise DfiError(
        "--in-order joins files that hold different fields, but the numbers of their states "
        f"differ: {'; '.join(counts)}. Give each field at every step."
    )
