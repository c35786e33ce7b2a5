"""Previews: the effects of a dry run, summed up for a form, a file or a review."""
