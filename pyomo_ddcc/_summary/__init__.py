"""`summary`: one page on a solved model, for someone who will not read the model."""
