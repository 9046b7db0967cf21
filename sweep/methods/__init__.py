"""The measures. A method is one module here and one line in `registry`."""
