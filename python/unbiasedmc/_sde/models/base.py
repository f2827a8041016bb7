"""The base of all models."""

from unbiasedmc._sde.described import Described
from unbiasedmc._sde.process import Process


class Model(Described):
    """Has exact steps, or Milstein's, or both."""

    _shape: tuple[int, ...] = ()  # of the state that contracts see

    def _exact(self, maturity: float) -> Process | None:  # noqa: ARG002
        """Steps that are drawn from the model's own law."""
        return None

    def _milstein(self, maturity: float) -> Process | None:  # noqa: ARG002
        """Milstein's steps."""
        return None

    def _last_event(self) -> float:
        """Return the time of the last event, which no maturity may come before."""
        return 0.0

    def _suits_milstein(self, maturity: float) -> bool:  # noqa: ARG002
        """Whether those converge well enough to stand in for exact ones."""
        return True

    def _is_the_papers(self, maturity: float) -> bool:  # noqa: ARG002
        """Whether it is the paper's model, on which the classic contracts take Milstein's steps."""
        return False
