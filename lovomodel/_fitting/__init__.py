"""`fit`: reading a model and a table as a problem, and labelling its result."""
