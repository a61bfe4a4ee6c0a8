"""Many runs of Adam side by side. After each step, α and β are put back within their bounds."""

from typing import Any, NamedTuple

import numpy as np

from mecjax.fitting.losses import Loss
from mecjax.fitting.slopes import scorer_of
from mecjax.fitting.study import Study

# A fit takes this many steps. Its replicates need fewer digits, and take fewer and longer ones,
# which grow with α and β.
STEPS = 800
QUICK_STEPS = 160

# Runs are held below this. One that ends here has not converged.
LARGEST_EXPONENT = 20.0

# α, β, and the sharpness of the logistic loss.
_BOUNDS = np.array([[1, 1, -5], [LARGEST_EXPONENT, LARGEST_EXPONENT, 8]])[..., None]

# A run has converged if no point this far away, in any of eight directions, is better.
_PROBE = 0.002
_AROUND = _PROBE * np.array([(a, b, 0) for a in (-1, 0, 1) for b in (-1, 0, 1) if a or b])

_ENTRIES_AT_ONCE = 1_500_000


class Runs(NamedTuple):
    """Per run: (α, β, sharpness) at each step, the last loss and scores, and convergence."""

    path: Any
    loss: Any
    scores: Any
    converged: Any


def descend(
    study: Study,
    loss: Loss,
    starts: np.ndarray,
    weights: np.ndarray,
    steps: int,
    device: str | None,
) -> Runs:
    """One run from each start, with each item counted by that run's weight."""
    blocks = -(-len(starts) * (loss.terms + 5 * study.shares.size) // _ENTRIES_AT_ONCE)
    size = -(-len(starts) // min(blocks, len(starts)))
    padded = np.minimum(np.arange(len(starts) + -len(starts) % size), len(starts) - 1)
    score = scorer_of(study, size, steps * len(padded) // size, device)
    parts = (_adam(score, loss, starts[i], weights[i].T, steps) for i in padded.reshape(-1, size))
    return Runs(*(np.concatenate(arrays)[: len(starts)] for arrays in zip(*parts, strict=True)))


def _adam(score: Any, loss: Loss, starts: np.ndarray, weights: np.ndarray, steps: int) -> Runs:
    function = loss.at(np.ascontiguousarray(weights))

    def evaluate(point: np.ndarray, progress: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        scores, *slopes = score(point[0], point[1])
        value, by_score, by_sharpness = function(scores, point[2], progress)
        by_exponents = ((by_score * slope).sum(0) for slope in slopes)
        return value, np.array([*by_exponents, by_sharpness + 0 * value]), scores

    path = [np.vstack([starts.T, np.zeros(len(starts))])]
    mean = square = np.zeros_like(path[0])
    for i in range(steps):
        gradient = evaluate(path[-1], min(i / (0.8 * steps), 1))[1]
        mean, square = 0.8 * mean + 0.2 * gradient, 0.95 * square + 0.05 * gradient**2
        direction = mean / (1 - 0.8 ** (i + 1)) / (np.sqrt(square / (1 - 0.95 ** (i + 1))) + 1e-14)
        first, last = (0.03, 9e-5) if steps == STEPS else (0.1, 1.5e-3)
        rate = first * (last / first) ** max((4 * i / steps - 1) / 3, 0)
        rate *= min((steps - i) / 10, 1)  # Adam never quite rests
        direction[:2] *= 1 if steps == STEPS else path[-1][:2]
        path.append(np.clip(path[-1] - rate * direction, *_BOUNDS))

    end = path[-1]
    value, _, scores = evaluate(end, 1)
    converged = (end[:2] < LARGEST_EXPONENT).all(0)
    for shift in _AROUND if steps == STEPS else ():
        converged &= (
            evaluate(np.clip(end + shift[:, None], *_BOUNDS), 1)[0] >= value - loss.negligible
        )
    kept = path if steps == STEPS else path[-1:]
    return Runs(np.transpose(kept, (2, 0, 1)), value, scores.T, converged)
