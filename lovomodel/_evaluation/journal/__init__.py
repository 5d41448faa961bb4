"""The file to which each call is saved."""
