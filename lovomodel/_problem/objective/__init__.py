"""The objective as a known function of the black boxes' outputs."""
