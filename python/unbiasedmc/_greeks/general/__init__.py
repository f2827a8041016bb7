"""The method for any derivative: smoothed or bumped by level, extrapolated, and bounded."""
