"""Plans, flights and failures as HTML pages that work offline. Start at `pages`."""
