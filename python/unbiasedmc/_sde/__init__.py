"""Models and payoffs, and their translation to path schemes."""
