"""Edge lists with any separator. `reader` goes from `opening` through `header` to `rows`."""
