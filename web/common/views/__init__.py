"""The views that the portal and the admin site share, one module for each subject."""
