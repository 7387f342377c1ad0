"""A table that a user has open, with every choice that turns it into data to analyse."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from kronsep_core.data.doubt import Doubt
from kronsep_core.data.levels import combined as combine_levels
from kronsep_core.data.measures import RepeatedMeasures
from kronsep_core.errors import KronsepError
from kronsep_core.io.grid import ReadOptions, table_names
from kronsep_core.memo import Memo
from kronsep_core.table.checks.check import find_doubts, reading_doubts, with_doubts
from kronsep_core.table.checks.choices import lapsed_choices
from kronsep_core.table.choices import Roles, Shaping
from kronsep_core.table.columns import Columns
from kronsep_core.table.coverage import Coverage
from kronsep_core.table.files.choices import FileChoices
from kronsep_core.table.files.combining import Combined, combine
from kronsep_core.table.files.doubts import without_partners
from kronsep_core.table.files.opening import OpenedTables, open_tables
from kronsep_core.table.guessing import guess_roles
from kronsep_core.table.records import Records
from kronsep_core.table.shaping import naming_columns, response_names, to_records
from kronsep_core.table.suggesting import guess_level_order
from kronsep_core.table.to_grid import arrange
from kronsep_core.table.values import limit_doubts
from kronsep_core.text import count, listing

T = TypeVar("T")


@dataclass(frozen=True)
class UploadedFile:
    """A file as it was uploaded. It cannot change, so it is hashed only once."""

    name: str
    content: bytes = field(repr=False)

    @cached_property
    def digest(self) -> str:
        return hashlib.sha256(self.content).hexdigest()

    @cached_property
    def sheets(self) -> tuple[str, ...]:
        return table_names(self.content, self.name)


@dataclass
class TableWork:
    """A file, how to read it, the roles of its columns, and how to shape it.

    `notes` says where the data came from. `others` are more files, which are stacked or joined on
    as `files` says, and `changes` tells what the latest change of files did to the choices.

    The stages are `opened`, `combined`, `columns`, `long` and `build`. Each is redone only when
    something that it depends on has changed.
    """

    source: UploadedFile
    options: ReadOptions = field(default_factory=ReadOptions)
    roles: Roles = field(default_factory=Roles)
    shaping: Shaping = field(default_factory=Shaping)
    notes: tuple[str, ...] = ()
    others: tuple[UploadedFile, ...] = ()
    files: FileChoices = field(default_factory=FileChoices)
    changes: tuple[str, ...] = field(
        default=(), repr=False, compare=False, metadata={"saved": False}
    )

    @classmethod
    def from_file(cls, content: bytes, name: str, options: ReadOptions | None = None) -> TableWork:
        """Read a file and guess the roles of its columns."""
        return cls.from_sources([UploadedFile(name, content)], options)

    @classmethod
    def from_sources(
        cls, sources: Sequence[UploadedFile], options: ReadOptions | None = None
    ) -> TableWork:
        """Read files as one table and guess the roles of its columns."""
        work = cls(sources[0], options or ReadOptions(), others=tuple(sources[1:]))
        work.check_numbers()
        work.roles = guess_roles(work.columns())
        work.shaping.level_order = guess_level_order(work.columns())
        return work

    @classmethod
    def from_frame(
        cls,
        frame: pd.DataFrame,
        name: str,
        *,
        unit: str | Sequence[str],
        within: Sequence[str],
        between: Sequence[str] = (),
        value: str,
        covariates: Sequence[str] = (),
        blocks: Sequence[str] = (),
        missing: Literal["ask", "keep"] = "ask",
        notes: Sequence[str] = (),
    ) -> TableWork:
        """A long table whose roles are known. It is kept as CSV, with every digit."""
        order = {
            str(column): list(map(str, dtype.categories))
            for column, dtype in frame.dtypes.items()
            if isinstance(dtype, pd.CategoricalDtype)
        }
        roles = Roles("", list(within), list(between), [value], list(covariates), blocks=[*blocks])
        roles.name_units_by([unit] if isinstance(unit, str) else list(unit))
        return cls(
            UploadedFile(name, frame.to_csv(index=False, lineterminator="\n").encode()),
            ReadOptions(decimal="."),
            roles,
            Shaping(level_order=order, missing=missing),
            tuple(notes),
        )

    @property
    def name(self) -> str:
        return self.source.name

    @property
    def title(self) -> str:
        """The name of the file, and how many more there are."""
        return f"{self.name} and {len(self.others):,} more" if self.others else self.name

    @property
    def sources(self) -> tuple[UploadedFile, ...]:
        return (self.source, *self.others)

    def digest(self) -> str:
        """A hash of all that `build` depends on."""
        return hashlib.sha256(repr(([s.digest for s in self.sources], self)).encode()).hexdigest()

    @property
    def responses(self) -> list[str]:
        """The name of each response. Most tables have one."""
        return response_names(self.columns(), self.roles, self.shaping)

    @property
    def response(self) -> str:
        """The response that `build` gives."""
        names = self.responses
        return self.roles.response if self.roles.response in names else "".join(names[:1])

    def with_response(self, name: str) -> TableWork:
        """A copy that builds another of `responses`. The file is not read again."""
        if name not in self.responses:
            raise KronsepError(
                f"There is no response “{name}”. Choose {listing(self.responses, 20, 'or')}."
            )
        other = self.copy()
        other.roles.response = name
        return other

    def copy(self) -> TableWork:
        """The same table, with choices that can be changed apart from these.

        The files are not read again, unless the copy is given other files or reading options.
        """
        other = replace(
            self,
            roles=deepcopy(self.roles),
            shaping=deepcopy(self.shaping),
            files=deepcopy(self.files),
        )
        with suppress(KronsepError):
            other._memo.get(self._reading(), self.opened, slot="opened")
            other._stage("combined", None, self.combined)
            other._stage("columns", None, self.columns)
        return other

    def leave_out(
        self, units: Collection[str] = (), levels: Mapping[str, Collection[str]] | None = None
    ) -> None:
        """Leave out `units`, and `levels` of each factor named, as the data label them.

        The choice is saved with the project, stated in the notes, and can be taken back on the
        Data page.
        """
        for name, labels in {self.roles.unit: units, **(levels or {})}.items():
            if labels:
                before = self.shaping.left_out.get(name, [])
                self.shaping.left_out[name] = list(dict.fromkeys([*before, *map(str, labels)]))

    def opened(self) -> OpenedTables:
        """The separate tables in the files."""

        def read() -> OpenedTables:
            files = ((source.name, source.content) for source in self.sources)
            return open_tables(files, self.options, self.files.all_sheets, compare_sheets=True)

        return self._memo.get(self._reading(), read, slot="opened")

    def combined(self) -> Combined:
        """The files as one table, with the part that each has in it."""
        exact = self.shaping.earlier_rules
        return self._stage(
            "combined", None, lambda: combine(self.opened(), self.files, exact=exact)
        )

    def columns(self) -> Columns:
        """The table as read."""

        def wrap() -> Columns:
            return Columns(self.combined().table, self.opened().sheet, self.options.dayfirst)

        return self._stage("columns", None, wrap)

    def check_numbers(self) -> None:
        """Refuse a table in which nothing could be a measurement."""
        if not self.columns().has_numbers:
            raise KronsepError(
                f"{self.name} holds no measurements: none of its columns has numbers. Choose "
                "another file, or check how this one is read."
            )

    def check_dates(self) -> None:
        """Raise `AmbiguityError` for dates with a role that can be read in two ways.

        `build` asks only where the answer changes the order of the levels.
        """
        for name in (self.roles.unit, *self.roles.within):
            question = self.columns().date_question(name)
            if question:
                raise question

    def long(self) -> Records:
        """The table stacked and filtered."""
        return self._stage(
            "long",
            self._recipe(),
            lambda: to_records(self.columns(), self.roles, self.shaping, self.response),
        )

    def coverage(self) -> Coverage:
        """Which cells of `long` have a value."""
        return self._stage("coverage", self._recipe(), lambda: Coverage(self.long()))

    def build(self) -> RepeatedMeasures:
        """The grid. Its notes list every merge, exclusion and average."""
        return self._stage("data", self.digest(), self._build)

    def row_counts(self) -> dict[str, int]:
        """How many rows of the files are "used", and how many are set aside for each reason.

        It is empty while the roles and the choices cannot be applied.
        """
        try:
            return self._completed().row_counts()
        except KronsepError:
            return {}

    def unit_codes(self) -> NDArray[np.intp]:
        """The unit of each row of the table as read, as a number."""
        naming = naming_columns(self.columns(), self.roles, self.shaping)
        return combine_levels([self.columns().levels(n, is_unit=True) for n in naming]).codes

    def _completed(self) -> Records:
        """The records less what the remedy for missing cells drops."""
        missing = self.shaping.missing
        if missing == "ask" or missing == "keep" or not self.coverage().n_missing:
            return self.long()
        return self.coverage().apply(missing)

    def _build(self) -> RepeatedMeasures:
        records = self._completed().averaged() if self.shaping.average else self._completed()
        data = arrange(records, keep_gaps=self.shaping.missing == "keep")
        notes = [*self.notes, *data.notes]
        if data.has_gaps:
            notes.append(
                f"{count(data.n_missing, 'cell')} of {data.values.size:,} had no value. No value "
                "was dropped or imputed to fill the grid."
            )
        data = replace(data, notes=tuple(notes))
        return with_doubts(data, self.long(), self._found(), self.shaping.accepted)

    def doubts(self) -> list[Doubt]:
        """The open doubts. Those about the files and the rows are there even if `build` fails."""
        try:
            return list(self.build().doubts)
        except KronsepError:
            return [doubt for doubt in self._found() if doubt.key not in self.shaping.accepted]

    def _found(self) -> list[Doubt]:
        """The doubts that can be found without the grid, accepted or not."""

        def find() -> list[Doubt]:
            found: list[Doubt] = []
            # Each step adds what it can: a wrong guess about the files may stop the later ones.
            with suppress(KronsepError):
                used = self.columns().with_sources(self.roles.used)
                found += reading_doubts(self.columns().frame, used)
                found += lapsed_choices(self.columns(), self.roles, self.shaping)
                records = self.long()
                # A column of units that has served to convert the values raises no more doubt.
                changes = self.shaping.conversions.get(self.response, [])
                records = replace(records, used=records.used | {c.column for c in changes})
                about_rows = [*find_doubts(records, self.shaping.accepted), *limit_doubts(records)]
                found += without_partners(self.combined().parts, records.rows)
                found += [doubt for doubt in about_rows if doubt not in found]
            return found

        return self._stage("doubts", (self._recipe(), *self.shaping.accepted), find)

    def _recipe(self) -> str:
        """The choices that `long` depends on."""
        return repr((self.roles, replace(self.shaping, average=False, missing="ask", accepted=[])))

    def _reading(self) -> Hashable:
        """What `opened` depends on."""
        files = tuple((source.digest, source.name) for source in self.sources)
        return files, self.options, tuple(self.files.all_sheets)

    @cached_property
    def _memo(self) -> Memo:
        return Memo(keep=1)

    def _stage(self, stage: str, inputs: Hashable, compute: Callable[[], T]) -> T:
        """The stage's last result, for as long as the files and the inputs stay."""
        key = (self._reading(), repr(self.files), self.shaping.earlier_rules, inputs)
        return self._memo.get(key, compute, slot=stage)
