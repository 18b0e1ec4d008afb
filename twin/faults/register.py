"""The register of the faults that stand in the model."""

from dataclasses import dataclass, field, replace
from typing import Literal

from twin.faults.kinds import AnyFault
from twin.faults.leak_courses import Course
from twin.model.measurement import Inputs
from twin.model.state_vector import FAULT_SLOTS


@dataclass
class Entry:
    fault: AnyFault | None  # None where the change was the end of an accepted fault
    subject: str | None  # of its open alert; None once it is accepted
    p_wrong: float = 0.0  # the probability that the fault is another than this one
    course: Course | None = None  # of a town's leak, whose size and place follow that and no slot
    origin: Literal["found", "accepted", "told", "correction"] = "found"
    onset: float | None = None
    inputs: Inputs | None = None  # under which a rig's fault was diagnosed


@dataclass
class Register:
    entries: dict[int, Entry] = field(default_factory=dict)  # by number, the oldest first
    count: int = 0  # of the numbers that have been given out

    @property
    def faults(self) -> list[AnyFault]:
        return [entry.fault for entry in self.entries.values() if entry.fault]

    def without(self, number: int) -> list[AnyFault]:
        return [entry.fault for other, entry in self.entries.items() if entry.fault and other != number]

    def take_number(self) -> int:
        self.count += 1
        return self.count

    def enter(self, number: int, entry: Entry) -> int | None:
        """Add or replace an entry. Returns the slot that its fault's size gets in the state vector, if any."""
        free = set(range(FAULT_SLOTS)) - {fault.slot for fault in self.without(number)}
        slot = min(free) if free and entry.fault and entry.fault.is_sized and not entry.course else None
        self.entries[number] = replace(entry, fault=entry.fault and replace(entry.fault, slot=slot))
        return slot


def subject_of(number: int) -> str:
    """What the alert about an entry is filed under."""
    return f"fault {number}"
