"""One module a section: `measure(suite) -> Findings`, and a docstring that is its title."""
