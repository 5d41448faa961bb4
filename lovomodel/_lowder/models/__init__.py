"""Local models, which propose steps and give no verdict."""
