"""The progress of a request, trade, repo or pledge as steps: who acts next, by when, and why."""
