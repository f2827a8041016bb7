"""The base of all models."""

from unbiasedmc._sde.described import Described
from unbiasedmc._sde.process import Process


class Model(Described):
    """A model, which has exact steps or Milstein's or both."""

    _shape: tuple[int, ...] = ()  # of the state that contracts see

    def _exact(self, maturity: float) -> Process | None:  # noqa: ARG002
        """Return steps that are drawn from the model's own law, or None if it has none."""
        return None

    def _milstein(self, maturity: float) -> Process | None:  # noqa: ARG002
        """Return Milstein's steps, or None if the model has none."""
        return None

    def _last_event(self) -> float:
        """Return the time of the last event, which no maturity may come before."""
        return 0.0

    def _suits_milstein(self, maturity: float) -> bool:  # noqa: ARG002
        """Return whether Milstein's steps converge well enough to stand in for exact ones."""
        return True

    def _is_the_papers(self, maturity: float) -> bool:  # noqa: ARG002
        """Return whether this is the paper's model, whose contracts keep Milstein's steps."""
        return False
