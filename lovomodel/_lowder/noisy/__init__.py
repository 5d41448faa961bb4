"""The search on noisy values: regressions that go on from an ordinary search, and their ranking."""
