"""Low Order-Value Optimization without derivatives."""
