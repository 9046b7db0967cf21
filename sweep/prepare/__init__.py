"""From a recording to the series analysed."""
