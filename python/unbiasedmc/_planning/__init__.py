"""The cheapest way to a target. Nothing here judges an error bar."""
