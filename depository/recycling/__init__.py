"""The recycling queue, which retries instructions when the balance that they lack grows."""
