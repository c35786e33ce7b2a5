"""What every page stands on: the visit, lists, forms, downloads, sign-in and errors."""
