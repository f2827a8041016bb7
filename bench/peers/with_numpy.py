"""The coupled sum in vectorised NumPy, with the copies grouped by their level."""

import numpy as np

_BLOCK = 2**14  # steps at a time, to stay in the cache


def coupled_sum(n: int, q: np.ndarray) -> tuple[float, float]:
    rng = np.random.Generator(np.random.SFC64(1))
    total = squares = 0.0
    for top, count in enumerate(rng.multinomial(n, -np.diff(q, append=0))):
        batch = max(1, _BLOCK >> top)
        for first in range(0, count, batch):
            dw = rng.standard_normal((2**top, min(batch, count - first))) * 2 ** (-top / 2)
            z = 0.0
            for level in range(top, -1, -1):
                x = (1 + 0.03 * 2.0**-level + dw * (0.2 + 0.02 * dw)).prod(axis=0)
                weight = 1 / q[level] - (1 / q[level + 1] if level < top else 0)
                z = z + weight * np.exp(-0.05) * np.maximum(x - 1, 0)
                dw = dw[::2] + dw[1::2] if level else dw
            total, squares = total + z.sum(), squares + np.square(z).sum()
    return total / n, np.sqrt((squares / n - (total / n) ** 2) / (n - 1))
