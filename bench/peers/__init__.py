"""Other ways to compute the same things, each as a competent user would write it."""
