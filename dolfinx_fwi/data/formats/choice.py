"""Which of a file's captures is meant."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from dolfinx_fwi.runtime.errors import InputError
from dolfinx_fwi.runtime.log import log

MAX_FRAMES = 1_000_000


def frame_notes(
    chosen: Sequence[int], frames: int, sequence: int, sequences: int
) -> dict[str, str]:
    """Return notes of which frames and which sequence were read, where the file has several."""
    first, last = chosen[0] + 1, chosen[-1] + 1
    which = f"{first}" if first == last else f"{len(chosen)} from {first} to {last},"
    notes = {"Frame": f"{which} of {frames}"} if frames > 1 else {}
    return notes | ({"Sequence": f"{sequence + 1} of {sequences}"} if sequences > 1 else {})


class UnknownLayout(InputError):
    """A file may well hold samples, but in no layout that says what they are."""


@dataclass(frozen=True)
class Choice:
    """Some frames and a sequence, counted from 1. A tuple of frames is a part of a scan."""

    frame: int | tuple[int, ...] | Literal["all"]
    sequence: int | None

    def frame_indices(self, frames: int) -> Sequence[int]:
        """Return the chosen frames' indices from 0, among so many."""
        if isinstance(self.frame, tuple):
            return [each - 1 for each in self.frame]
        return range(frames) if self.frame == "all" else [self.frame_index(frames)]

    def frame_index(self, frames: int) -> int:
        """Return the chosen frame's number, in a file that does not say where its frames lie."""
        if not isinstance(self.frame, int):
            if frames > 1:
                raise InputError(
                    f"its {frames} frames have no places. Choose one with --frame or data.frame, "
                    "or `convert` them into a scan with --axes and --step."
                )
            return 0
        if not 1 <= self.frame <= frames:
            raise InputError(f"there is no frame {self.frame} among {frames}. Correct data.frame.")
        if frames > 1:
            log.info("Reading frame %d of %d (data.frame)", self.frame, frames)
        return self.frame - 1

    def sequence_index(self, filled: Sequence[bool]) -> int:
        """Return the sequence's index from 0, given which of them hold samples."""
        numbers = [n for n, has_samples in enumerate(filled, 1) if has_samples]
        if not numbers:
            raise InputError("no sequence holds any samples. Export the capture again.")
        if self.sequence is not None and self.sequence not in numbers:
            raise InputError(
                f"sequence {self.sequence} is missing or empty. "
                f"Set data.sequence to one of {numbers}."
            )
        chosen = self.sequence or numbers[0]
        if len(numbers) > 1 and self.sequence is None:
            log.warning(
                "the file has the sequences %s, and only the first is read. Choose another with "
                "--sequence or data.sequence.",
                ", ".join(map(str, numbers)),
            )
        return chosen - 1

    def require_single(self) -> None:
        """For a file that holds one capture."""
        self.sequence_index([True])
        self.frame_index(1)
