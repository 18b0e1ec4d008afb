"""A `[parameters.NAME]` table: something about the network that calibration may change."""

from typing import Literal, Self

from pydantic import model_validator

from twin.site.section import ElementId, Section

Property = Literal["roughness", "minor_loss", "diameter", "pump_head", "demand_factor", "leak_coefficient"]
OF_PIPES = ("roughness", "minor_loss", "diameter")
_OWNERS = {"pump_head": ("pumps",), "minor_loss": ("pipes", "valves"), "roughness": ("pipes",), "diameter": ("pipes",)}


class Selector(Section):
    """Elements that meet every given condition."""

    tag: str | None = None
    id: str | None = None  # a pattern such as "P-*"
    diameter: float | tuple[float, float] | None = None  # in the .inp's unit
    length: float | tuple[float, float] | None = None


Selection = Literal["all"] | tuple[ElementId, ...] | Selector


class Parameter(Section):
    """Numbers are in the .inp's own units, or are multiples of its values when `relative` is set."""

    property: Property
    pipes: Selection | None = None
    nodes: Selection | None = None
    pumps: Selection | None = None
    valves: Selection | None = None
    bounds: tuple[float, float]
    relative: bool = False
    each: bool = False  # one unknown for every element instead of one for the group
    prior: tuple[float, float] | None = None  # mean and standard deviation

    def selections(self) -> dict[str, Selection]:
        """By their keys. A valid parameter has one."""
        given = {"pipes": self.pipes, "nodes": self.nodes, "pumps": self.pumps, "valves": self.valves}
        return {key: selection for key, selection in given.items() if selection is not None}

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        owners, given = _OWNERS.get(self.property, ("nodes",)), list(self.selections())
        if len(given) != 1 or given[0] not in owners:
            raise ValueError(
                f"{self.property} belongs to {' or '.join(owners)}. "
                f'Give `{owners[0]} = "all"`, a list of ids, or a tag.'
            )
        low, high = self.bounds
        if not 0 <= low < high:
            raise ValueError("`bounds` must be [lowest, highest], and not negative.")
        if low == 0 and (self.property in ("roughness", "diameter", "pump_head") or self.valves is not None):
            raise ValueError(f"the lower bound of a {self.property} must be more than zero.")
        if self.prior and self.prior[1] <= 0:
            raise ValueError("`prior` must be [mean, standard deviation], the second more than zero.")
        return self
