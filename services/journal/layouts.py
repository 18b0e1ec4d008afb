"""The nodes and links that a snapshot's arrays follow, and where they are drawn."""

import json

import numpy as np

from services.journal.database import Database
from twin.arrays import Floats
from twin.model import Model
from twin.network.drawing import positions
from twin.network.layout import Network, NodeKind

_DRAWING_SIZE = 1000


def drawn_places(network: Network) -> Floats:
    """(nodes, 2) from the top left, within a square of `_DRAWING_SIZE`."""
    places = positions(network) * [1, -1]
    return (places - places.min(axis=0)) * _DRAWING_SIZE / (np.ptp(places, axis=0).max() or 1.0)


def register_layout(database: Database, model: Model) -> int:
    """The number under which the model's nodes and links are stored."""
    network = model.network
    places = drawn_places(network)
    body = json.dumps(
        {
            "nodes": network.nodes,
            "links": network.links,
            "kinds": [NodeKind(kind).name.lower() for kind in network.node_kind],
            "start": network.start.tolist(),
            "end": network.end.tolist(),
            "elevation": network.elevation.tolist(),
            "places": places.round(1).tolist(),
            "salt_unit": model.site.tracer.factor,
        }
    )
    if known := database.rows("SELECT id FROM layouts WHERE body = ?", body):
        return known[0][0]
    with database.write() as transaction:
        return transaction.run("INSERT INTO layouts (body) VALUES (?)", body).lastrowid or 0
