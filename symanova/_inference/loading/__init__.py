"""From a request and its data to `Observed`."""
