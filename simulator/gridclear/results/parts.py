"""Tables as numbered Parquet files."""

from collections import Counter
from collections.abc import Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from gridclear.results.checksums import appended, file_checksum
from gridclear.results.folder import draft_of, force_to_disk, part_name, put_in_place

WRITERS = 2


class PartWriter:
    """Adds Parquet files to the tables of a folder. `counts` are those that each table has."""

    def __init__(
        self,
        folder: Path,
        counts: Mapping[str, int] | None = None,
        checksums: Mapping[str, str] | None = None,
    ) -> None:
        self._folder, self.counts = folder, Counter(counts)
        self._checksums = dict(checksums or {})
        self._writes: list[tuple[str, Future[str]]] = []  # by draft: its table, and its checksum once written
        self._drafts: list[tuple[Path, Path]] | None = None

    def write(self, name: str, table: pa.Table) -> None:
        if len(table) or not self.counts[name]:  # an empty table still needs one file, for its columns
            with self.together():
                draft = self.draft(f"{name}/{part_name(self.counts[name])}")
                self._writes.append((name, self._threads.submit(_write_with_checksum, table, draft)))
                self.counts[name] += 1

    def rewrite(self, name: str, table: pa.Table) -> None:
        """For a table of one file, whose place this takes."""
        self.counts[name] = 0
        self._checksums.pop(name, None)
        self.write(name, table)

    def checksums(self) -> dict[str, str]:
        """By table. Within `together`, this waits for the drafts so far and counts them too."""
        return appended(self._checksums, ((name, write.result()) for name, write in self._writes))

    def files(self) -> list[Path]:
        return [
            self._folder / name / part_name(n) for name, count in self.counts.items() for n in range(count)
        ]

    def draft(self, name: str) -> Path:
        """Where to write a file that takes this name at the end of `together`."""
        assert self._drafts is not None
        draft = draft_of(self._folder / str(len(self._drafts)))
        self._drafts.append((draft, self._folder / name))
        return draft

    @contextmanager
    def together(self, durable: bool = False) -> Iterator[None]:
        """Files take their names, in order, only once all are whole. A full disk then adds to no table.

        If `durable`, they are on the disk by then, so that a power cut leaves none of them empty.
        """
        if self._drafts is not None:
            yield
            return
        drafts = self._drafts = []
        try:
            # Arrow writes without Python's lock, so the next table is built meanwhile.
            with ThreadPoolExecutor(WRITERS) as self._threads:
                yield
            checksums = self.checksums()
            for draft, path in drafts:
                path.parent.mkdir(parents=True, exist_ok=True)
                if durable:
                    force_to_disk(draft)
            for draft, path in drafts:
                put_in_place(draft, path)
            self._checksums = checksums
        except BaseException:
            for draft, _ in drafts:
                draft.unlink(missing_ok=True)
            raise
        finally:
            self._drafts, self._writes = None, []


def _write_with_checksum(table: pa.Table, path: Path) -> str:
    write_parquet(table, path)
    return file_checksum(path)


def write_parquet(table: pa.Table, path: Path, has_time: bool = True) -> None:
    # Dictionaries and statistics of measured values cost more time than they save space.
    text = [field.name for field in table.schema if field.type == pa.string()]
    pq.write_table(
        table,
        path,
        compression="snappy",
        use_dictionary=text,
        write_statistics=["time"] if has_time else False,
        write_batch_size=2**16,
        memory_pool=pa.system_memory_pool(),  # the default pool keeps what short-lived threads have freed
    )
