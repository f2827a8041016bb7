"""Problems whose draws come from Python callbacks."""
