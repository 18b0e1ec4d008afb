"""An array that keeps its exact bits in saved JSON."""

import base64
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import PlainSerializer, PlainValidator

_TYPES = ("<f8", "<f4", "<i8", "|b1")


def _pack(array: NDArray) -> dict[str, Any]:
    array = array.astype(array.dtype.newbyteorder("<"), copy=False)
    return {"type": array.dtype.str, "shape": array.shape, "data": base64.b64encode(array.tobytes()).decode()}


def _unpack(packed: Any) -> NDArray:
    if isinstance(packed, np.ndarray):
        return packed
    if not isinstance(packed, dict) or packed.get("type") not in _TYPES:
        raise ValueError("not an array")
    return np.frombuffer(base64.b64decode(packed["data"]), packed["type"]).reshape(packed["shape"]).copy()


Array = Annotated[NDArray[Any], PlainValidator(_unpack), PlainSerializer(_pack)]
