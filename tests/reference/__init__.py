"""The definitions, written for clarity and not for speed. Nothing here imports the product."""
