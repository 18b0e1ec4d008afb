"""Heavy-tailed noise, as a Gaussian whose variance grows where the innovation demands it."""

import numpy as np

from twin.arrays import Floats
from twin.estimation.kalman import inverse


def added_variances(S: Floats, innovation: Floats, D: Floats, reach: Floats, most: Floats) -> Floats:
    """The variance to add to each of some sources of noise, so that none lies over `reach` standard deviations out.

    A column d of D, (readings, sources), is one source's effect on the readings: a unit vector for an outlier, and a
    column of H for a jump of a state. Its standardised size is z = d' S^-1 v / sqrt(d' S^-1 d). Adding the variance
    (z^2 / reach^2 - 1) / (d' S^-1 d), and at most `most`, brings that down to `reach`; with a reach of 1 this is the
    most likely variance (Tipping and Faul, 2003). The source that explains most goes first, the earlier of equals.
    """
    weighted = inverse(S) @ D
    G, pull = D.T @ weighted, innovation @ weighted
    added = np.zeros(len(pull))
    for _ in range(2 * len(pull)):
        information = np.maximum(G.diagonal(), 1e-300)
        squared = pull**2 / information
        wanted = np.clip((squared / reach**2 - 1) / information, 0.0, most - added)
        explained = squared * (1 - 1 / (1 + wanted * information))
        source = int(np.argmax(explained > 0.999 * explained.max()))
        if explained[source] < 0.1:
            break
        added[source] += wanted[source]
        along = G[source] * wanted[source] / (1 + wanted[source] * information[source])
        pull = pull - along * pull[source]
        G = G - np.outer(along, G[source])
    return added
