"""The Django project: settings, URLs, and the entry points of its servers."""

import gc

# Collect garbage rarely: a million loaded rows hold no cycles, yet each pass would scan them.
gc.set_threshold(200_000, 100, 100)
