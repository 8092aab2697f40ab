"""Finished work, saved as it comes, so that an interrupted command can go on from there."""

import hashlib
import json
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from harness.running.executors import execute
from harness.running.versions import versions
from reports.output import write_together

_FOLDER = ".mambench-progress"


@dataclass(frozen=True)
class Workplace:
    """Where tasks run, and the folder `out` in which their results are kept until the report is written."""

    jobs: int = 1
    scheduler: str | None = None
    out: Path | None = None
    resume: bool = False
    progress: Callable[[int, int], None] = lambda done, total: None

    def results(self, tasks: Sequence[Callable[[], Any]], identities: Sequence[Any]) -> list[Any]:
        """Each task returns plain data. Its identity is plain data that, with the versions, fixes the result."""
        names = [hashlib.sha256(json.dumps([x, versions()]).encode()).hexdigest() + ".json" for x in identities]
        done: dict[int, Any] = {}
        for position, name in enumerate(names) if self.out is not None and self.resume else ():
            with suppress(OSError, ValueError):  # then it is done again
                done[position] = json.loads((self._folder / name).read_bytes())["result"]
        left = [position for position in range(len(tasks)) if position not in done]
        self.progress(len(done), len(tasks))
        for index, result in execute([tasks[position] for position in left], self.jobs, self.scheduler):
            text = json.dumps({"result": result}, default=lambda number: number.item())
            if self.out is not None:
                write_together(self._folder, {names[left[index]]: text})
            done[left[index]] = json.loads(text)["result"]
            self.progress(len(done), len(tasks))
        return [done[position] for position in range(len(tasks))]

    @property
    def _folder(self) -> Path:
        return (self.out or Path()) / _FOLDER

    def tidy(self) -> None:
        """Remove what was kept."""
        if self.out is not None:
            with suppress(OSError):
                for file in self._folder.glob("*" + "[0-9a-f]" * 64 + ".json*"):
                    file.unlink()
                self._folder.rmdir()
