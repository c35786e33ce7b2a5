import gc

# A million rows hold no cycles, and the collector would look through them again and again.
gc.set_threshold(200_000, 100, 100)
