"""The pages that both sites show, one module for each subject."""
