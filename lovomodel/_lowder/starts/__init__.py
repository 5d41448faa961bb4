"""Sources of starts. They probe and propose points, and never descend."""
